# Fit earth on raw doubles written by peers.py, and write back its predictions and the time taken.
suppressMessages(library(earth))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
doubles <- function(name) readBin(name, "double", file.size(name) / 8)
y <- doubles("y")
X <- matrix(doubles("train"), nrow = length(y), byrow = TRUE)
test <- matrix(doubles("test"), ncol = ncol(X), byrow = TRUE)
call <- parse(text = sprintf("earth(X, y, %s)", arguments[2]))
seconds <- system.time(model <- suppressWarnings(eval(call)))[["elapsed"]]
writeBin(c(seconds, as.vector(predict(model, test, type = "response"))), "out")
