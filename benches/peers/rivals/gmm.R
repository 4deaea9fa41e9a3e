# The GMM case in plm.
library(plm)
started <- Sys.time()
fit <- pgmm(y ~ lag(y) + x | lag(y, 2:99) + lag(x, 2:99), read.csv("panel.csv"),
            index = c("firm", "year"), effect = "twoways", model = "twosteps")
errors <- sqrt(diag(vcovHC(fit)))
cat("seconds:", difftime(Sys.time(), started, units = "secs"), "\n")
cat("answers:", format(c(coef(fit)[1:2], errors[1:2]), digits = 12), "\n")
