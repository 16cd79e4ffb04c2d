# Runs one job with the installed BayesMallows package: Rscript bayesmallows.R JOB FOLDER [name=value ...]
# Reads FOLDER/data.csv, and writes seconds.csv and the job's result there. "sampling" is the time inside the
# package's compiled sampler alone, without its tidying of the draws.
suppressMessages(library(BayesMallows))
arguments <- commandArgs(TRUE)
job <- arguments[1]
path <- function(name) file.path(arguments[2], name)
pairs <- strsplit(arguments[-(1:2)], "=")
given <- setNames(lapply(pairs, function(pair) type.convert(pair[2], as.is = TRUE)), sapply(pairs, `[`, 1))
seconds <- c(setup = 0, sampling = 0)
timed <- function(name, expression) {
  seconds[name] <<- sum(system.time(result <- expression)[1:2])
  result
}
set.seed(if (is.null(given$seed)) 1 else given$seed)

if (job == "importance") {
  invisible(timed("sampling", estimate_partition_function(
    "importance_sampling", alpha_vector = 1:11, n_items = given$n, metric = "footrule", n_iterations = given$samples
  )))
} else if (job == "update") {
  ranks <- as.matrix(read.csv(path("data.csv")))
  priors <- set_priors(gamma = 1, lambda = 0.1)
  steps <- set_compute_options(nmc = 4000, burnin = 1000, alpha_prop_sd = 0.028, leap_size = 1)
  start <- set_initial_values(rho_init = as.integer(strsplit(given$start, ",")[[1]]), alpha_init = 1.7)
  fit <- compute_mallows(setup_rank_data(ranks[1:given$first, ]), compute_options = steps, priors = priors, initial_values = start)
  invisible(timed("sampling", for (done in seq(given$first, nrow(ranks) - 1, given$batch)) {
    more <- setup_rank_data(ranks[done + 1:given$batch, ])
    fit <- if (done > given$first) update_mallows(fit, more) else update_mallows(
      fit, more, smc_options = set_smc_options(n_particles = given$particles), compute_options = steps, priors = priors
    )
  }))
  write.csv(data.frame(alpha = fit$alpha$value), path("result.csv"), row.names = FALSE)
} else {
  raw <- NULL
  sampler <- BayesMallows:::run_mcmc
  assignInNamespace("run_mcmc", function(...) raw <<- timed("sampling", sampler(...)), "BayesMallows")
  assignInNamespace("tidy_mcmc", function(...) list(), "BayesMallows")
  table <- read.csv(path("data.csv"))
  data <- timed("setup", if ("top_item" %in% names(table)) {
    setup_rank_data(preferences = table, n_items = given$n)
  } else {
    setup_rank_data(as.matrix(table))
  })
  normaliser <- NULL
  if (file.exists(path("log_z.csv"))) {  # the package has exact footrule values for 50 items at most
    grid <- read.csv(path("log_z.csv"))
    normaliser <- cbind(0:10, coef(lm(log_z ~ poly(alpha, 10, raw = TRUE), grid)))
  }
  invisible(compute_mallows(
    data,
    set_model_options(metric = given$distance, n_clusters = given$clusters),
    set_compute_options(
      nmc = given$iterations, alpha_prop_sd = given$alpha_sd, rho_proposal = given$proposal, leap_size = given$leap,
      alpha_jump = given$thin, rho_thinning = given$thin, clus_thinning = given$iterations / 10,
      save_aug = job == "predict", aug_thinning = given$thin
    ),
    set_priors(gamma = 1, lambda = given$alpha_rate, psi = 10),
    pfun_estimate = normaliser
  ))
  if (job == "predict") {
    questions <- read.csv(path("questions.csv"))
    kept <- seq(dim(raw$augmented_data)[3] %/% 2, dim(raw$augmented_data)[3])
    chance <- mapply(
      function(ranker, a, b) mean(raw$augmented_data[a, ranker, kept] < raw$augmented_data[b, ranker, kept]),
      questions$ranker, questions$item_a, questions$item_b
    )
    write.csv(data.frame(chance), path("result.csv"), row.names = FALSE)
  } else {
    write.csv(data.frame(alpha = raw$alpha[1, ], t(raw$rho[, 1, ])), path("result.csv"), row.names = FALSE)
  }
}
write.csv(as.data.frame(as.list(seconds)), path("seconds.csv"), row.names = FALSE)
