# Usage: Rscript rivals.R METHOD TABLE...
# Writes TABLE.graph for each table: an adjacency matrix or one of probabilities, or nothing if the method fails on it.
arguments <- commandArgs(TRUE)

# huge spends most of its time on small problems in explicit garbage collections.
unlockBinding("gc", baseenv())
assign("gc", function(...) NULL, baseenv())

stars <- function(x, method) {
  path <- huge::huge(x, method = method, nlambda = 20, verbose = FALSE)
  chosen <- huge::huge.select(path, criterion = "stars", verbose = FALSE)
  # If the whole path is stable, huge returns its sparsest graph. StARS means the densest.
  if (max(chosen$variability) < 0.1) path$path[[20]] else chosen$refit
}

methods <- list(
  # Marginal pseudo-likelihood, with four times its default steps.
  mpl = function(x) {
    links <- BDgraph::bdgraph.mpl(x, iter = 20000, g.prior = 0.2, cores = 1, verbose = FALSE)$p_links
    pmax(links, t(links))
  },
  mb = function(x) stars(x, "mb"),
  glasso = function(x) stars(x, "glasso"),
  # The stepwise search refits the model for every pair at every step: minutes for each table above p = 30.
  ggmModSelect = function(x) {
    qgraph::ggmModSelect(cor(x), nrow(x), stepwise = ncol(x) <= 30, verbose = FALSE)$graph
  },
  GFC_SL = function(x) SILGGM::SILGGM(x, method = "GFC_SL", alpha = 0.1)$global_decision[[1]],
  GFC_L = function(x) SILGGM::SILGGM(x, method = "GFC_L", alpha = 0.1)$global_decision[[1]]
)

for (table in arguments[-1]) {
  set.seed(0)
  x <- scale(as.matrix(read.table(table)))
  graph <- tryCatch(as.matrix(methods[[arguments[1]]](x)), error = function(e) NULL)
  if (!is.null(graph) && arguments[1] != "mpl") graph <- 1 * (graph != 0)
  write.table(graph, paste0(table, ".graph"), row.names = FALSE, col.names = FALSE)
}
