//! The collateral model, the simulated method of moments, `sensitivity`, and the study that uses them.

mod estimation;
mod model;
#[cfg(unix)]
mod searches;
mod sensitivity;
mod study;

/// Grids on which a solve takes a few milliseconds.
const TINY: &str = "nz = 5, np = 3, nk = 40, nd = 8";

fn solve(name: &str, parameters: &str) -> String {
    format!("[stage.{name}]\nkind = 'solve'\nmodel = 'collateral'\nparameters = {{ {parameters} }}\n")
}

/// The stages `panel` and `measured`: firms simulated from the stage `truth`, and the model's moments of them.
fn measured(firms: usize) -> String {
    format!(
        "[stage.panel]\nkind = 'simulate'\ninput = 'truth'\nfirms = {firms}
        [stage.measured]\nkind = 'moments'\ninput = 'panel'\nbootstrap = 60
        [stage.measured.moments]
        sd_sales_growth_1y = 'sd(diff(log(sales)))'
        sd_sales_growth_5y = 'sd(diff(log(sales), 5))'
        real_estate_share = 'mean(real_estate / assets)'
        net_leverage = 'mean(debt / assets)'
        investment_autocorr = 'cor(investment_rate, lag(investment_rate))'
        equity_issuance = 'mean(max(-payout, 0)) / mean(sales)'
        share_issuing = 'mean(payout < 0)'\n"
    )
}
