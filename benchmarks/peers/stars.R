# Time huge's StARS with the graphical lasso. Arguments: a table, the subsamples, the penalties.
# Prints the version, CPU and wall seconds, and the edges at the smallest penalty: on all rows,
# and averaged over the subsamples.

arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("huge", quietly = TRUE)) quit(status = 3)
data <- as.matrix(read.csv(arguments[1]))
subsamples <- as.integer(arguments[2])
penalties <- as.integer(arguments[3])

set.seed(0)
seconds <- system.time({
  path <- huge::huge(data, nlambda = penalties, lambda.min.ratio = 0.1, method = "glasso", verbose = FALSE)
  chosen <- huge::huge.select(path, criterion = "stars", rep.num = subsamples, verbose = FALSE)
})

edges <- function(adjacency) {
  adjacency <- as.matrix(adjacency)
  (sum(adjacency) - sum(diag(adjacency))) / 2
}
cat(
  format(packageVersion("huge")), sum(seconds[c("user.self", "sys.self")]), seconds[["elapsed"]],
  edges(path$path[[penalties]]), edges(chosen$merge[[penalties]]), "\n"
)
