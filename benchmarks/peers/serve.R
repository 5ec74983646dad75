# Time one R package's PCGLASSO on request. process.py describes the protocol.

package <- commandArgs(trailingOnly = TRUE)[1]
if (!requireNamespace(package, quietly = TRUE)) quit(status = 1)

# Only the tolerance and the time limit may end a fit.
rounds <- 1e6

solvers <- list(
  pcglassoFast = function(S, rhos, c, solver, tolerance) {
    if (length(rhos) == 1) {
      pcglassoFast::pcglassoFast(
        S, lambda = rhos, alpha = 1 - c, solver_R = solver, tolerance = tolerance, max_iter = rounds
      )$Sinv
    } else {
      pcglassoFast::pcglassoPath(
        S, lambdas = rhos, alpha = 1 - c, solver_R = solver, tolerance = tolerance, max_iter = rounds
      )$W_path
    }
  },
  PCGLASSO = function(S, rhos, c, solver, tolerance) {
    PCGLASSO::pcglasso(S, rho = rhos, c = c, threshold = tolerance, max_iter = rounds)
  }
)

reply <- function(...) {
  cat("\nreply", ..., "\n")
  flush(stdout())
}
cpu_seconds <- function() sum(proc.time()[c("user.self", "sys.self")])

reply(format(packageVersion(package)), "on", basename(La_library()))
requests <- file("stdin", "r")
while (length(line <- readLines(requests, n = 1))) {
  fields <- strsplit(line, " ")[[1]]
  numbers <- as.numeric(fields[-1])
  p <- numbers[1]
  S <- matrix(readBin("correlation", "double", p * p), p)
  tryCatch({
    cpu <- cpu_seconds()
    wall <- Sys.time()
    precisions <- solvers[[package]](S, numbers[-(1:3)], numbers[3], fields[1], numbers[2])
    wall <- as.numeric(Sys.time() - wall, units = "secs")
    cpu <- cpu_seconds() - cpu
    writeBin(as.double(unlist(precisions, use.names = FALSE)), "precisions")
    reply(cpu, wall)
  }, error = function(error) reply("error", gsub("\n", " ", conditionMessage(error))))
}
