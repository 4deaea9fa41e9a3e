//! The `crowding-out` model and its study.

use super::Case;

const SOLVE: &str = "[stage.economy]\nkind = 'solve'\nmodel = 'crowding-out'\n";

pub fn cases() -> Vec<Case> {
    let study = Case::study("crowding-out");
    let shock = "[stage.crisis]\nkind = 'counterfactual'\ninput = 'economy'\nshock = { debt = [85.7] }";
    vec![
        Case {
            name: "crowding-out: stationary solution",
            spec: SOLVE.to_owned(),
            target_seconds: Some(0.3),
            ..study.clone()
        },
        Case {
            name: "crowding-out: that and the transition",
            spec: format!("{SOLVE}{shock}"),
            runs: 3,
            target_seconds: Some(4.0),
            ..study.clone()
        },
        Case {
            name: "crowding-out.toml, cold",
            runs: 1,
            target_seconds: Some(300.0),
            target_megabytes: Some(2000.0),
            ..study
        },
    ]
}
