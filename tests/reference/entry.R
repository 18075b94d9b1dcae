# Writes entry.json, on a registry of its own with delayed entry. Run it here: Rscript entry.R
library(survival)

set.seed(1)
n <- 700
d <- data.frame(age = round(rnorm(n), 2), stage = rbinom(n, 1, 0.4), weight = sample(4, n, TRUE))
own <- rexp(n, 0.12 * exp(0.5 * d$age + 0.7 * d$stage))
other <- rexp(n, 0.06 * exp(0.4 * d$age))
# Tenths of a year, so that entries, events and censoring tie with each other.
d$entry <- round(pmax(runif(n, -1.5, 5), 0), 1)
lost <- d$entry + runif(n, 0, 8)
d$time <- ceiling(10 * pmin(own, other, lost)) / 10
d$ending <- ifelse(lost < pmin(own, other), 0, ifelse(own < other, 1, 2))
d <- d[d$entry < d$time, ]
d$id <- seq_len(nrow(d))
d$patient <- d$id %/% 2
horizons <- c(2, 5)

answers <- function(w, cluster) {
  w <- as.numeric(w)
  d$w <- w
  d$cluster <- cluster
  exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
  fit <- coxph(Surv(entry, time, ending == 1) ~ age + stage, d, weights = w, ties = "breslow",
               robust = FALSE, control = exact, model = TRUE)
  baseline <- survfit(fit, data.frame(age = 0, stage = 0), se.fit = FALSE)
  d$score <- 0.4 * d$age + d$stage
  ranked <- concordance(Surv(entry, time, ending == 1) ~ score, d, weights = w, reverse = TRUE)
  slope <- coxph(Surv(entry, time, ending == 1) ~ score, d, weights = w, ties = "breslow",
                 cluster = cluster, control = exact)
  curve <- function(ending) {
    d$state <- factor(ending)
    found <- survfit(Surv(entry, time, state) ~ 1, d, weights = w, id = id, influence = TRUE)
    at <- findInterval(horizons, found$time)
    by_row <- w * found$influence.pstate[, at + 1, 2]
    list(risk = found$pstate[at, 2], error = sqrt(colSums(rowsum(by_row, cluster)^2)))
  }
  list(coefficients = unname(coef(fit)),
       times = baseline$time[baseline$n.event > 0],
       cumulative_hazard = baseline$cumhaz[baseline$n.event > 0],
       hazards_p = unname(cox.zph(fit)$table[1:2, "p"]),
       concordance = unname(coef(ranked)), concordance_error = sqrt(ranked$var),
       slope = unname(coef(slope)), slope_error = sqrt(vcov(slope)[1]),
       survival = curve(d$ending == 1), competing_risks = curve(d$ending))
}

json <- function(x) {
  if (is.list(x)) {
    return(sprintf("{%s}", paste0('"', names(x), '":', sapply(x, json), collapse = ",")))
  }
  numbers <- paste(sprintf("%.12g", x), collapse = ",")
  if (length(x) > 1) sprintf("[%s]", numbers) else numbers
}

writeLines(json(list(table = d, horizons = horizons, plain = answers(1, d$id),
                     weighted = answers(d$weight, d$patient))), "entry.json")
