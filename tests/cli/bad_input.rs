//! A wrong spec exits with 2 before anything runs; a stage that cannot be computed exits with 1.

use crate::caching::spain_1983;
use crate::harness::*;

#[test]
fn mistakes_are_shown_at_their_word_with_a_suggestion() {
    let project = spain_1983();
    let spec = project.read(SPEC);
    // The mistake is the part between the bars.
    for (from, to, expected) in [
        ("lags = 2", "|lasg| = 2", "did you mean `lags`?"),
        ("lags = 2", "|exprot| = true", "did you mean `export`?"),
        ("lags = 2", "lags = |\"two\"|", "expected a whole number"),
        ("lags = 2", "lags = |0|", "from 1 to 20"),
        ("kind = \"transitions\"", "kind = \"|transition|\"", "did you mean `transitions`?"),
        ("kind = \"transitions\"", "|knid| = \"transitions\"", "did you mean `kind`?"),
        ("y = \"log(va)\"", "y = \"log(|vaa|)\"", "did you mean `va`?"),
        ("y = \"log(va)\"", "y = \"|lgo|(va)\"", "did you mean `log`?"),
        ("exp(n + w)", "exp(n + |ww|)", "did you mean `w`?"),
        ("[\"log_tfp\"]", "[\"|log_tpf|\"]", "did you mean `log_tfp`?"),
        ("tails = [0.01", "|tials| = [0.01", "did you mean `tails`?"),
        ("time = \"year\"", "time = \"|yaer|\"", "did you mean `year`?"),
        ("input = \"panel\"", "input = \"|pannel|\"", "did you mean `panel`?"),
        ("input = \"panel\"", "input = \"panel.|dta|\"", "did you mean `data`?"),
        ("\"factor-shares\"", "\"|factor_shares|\"", "did you mean `factor-shares`?"),
        ("\"y >= n\"", "\"y >= |nn|\"", "did you mean `n`?"),
        ("\"y >= n\"", "|\"y / 1e-320 >= n\"|", "too large to compute with"),
        ("\"${tighter}\"", "\"${|tigther|}\"", "did you mean `tighter`?"),
        ("{ theta = \"${t", "{ |thta| = \"${t", "did you mean `theta`?"),
        ("tfp.stats.alpha", "tfp.stats.|alhpa|", "did you mean `alpha`?"),
        ("economy.stats.loss_frictions", "economy.stats.|loss_friction|", "did you mean `loss_frictions`?"),
        ("[params]", "[|parms|]", "did you mean `params`?"),
        ("process = \"process\"", "process = |\"tfp\"|", "must name a `transitions` stage"),
        ("input = \"raw\"", "input = |\"panel\"|", "firms -> panel -> tfp -> firms"),
    ] {
        assert!(spec.contains(from), "{from}");
        let marked = spec.replacen(from, to, 1);
        let before = &marked[..marked.find('|').unwrap()];
        let (line, column) =
            (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap().chars().count() + 1);
        project.write(SPEC, marked.replace('|', ""));
        project.try_run(&[]).fails(2, &[expected, &format!("study.toml:{line}:{column}\n")]);
    }
    assert!(!project.path(".pipeline").exists() && !project.path("results").exists());
}

#[test]
fn independent_mistakes_are_reported_together() {
    let project = spain_1983();
    project.edit(SPEC, "lags = 2", "lasg = 2");
    project.edit(SPEC, "variable = \"log_tfp\"", "variable = \"tfp\"");
    project.pipeline(&["check", SPEC]).fails(2, &["`lasg`", "`tfp`"]);
}

#[test]
fn the_command_line_is_checked_too() {
    let project = spain_1983();
    for (arguments, expected) in [
        (&["--set", "thta=1"][..], "did you mean `theta`?"),
        (&["--set", "theta"], "name=value"),
        (&["--set", "theta=high"], "--set theta=high"),
        (&["--set", "eta=1.2"], "below 1"),
        (&["--set", "stage.vra.lags=1"], "did you mean `var`?"),
        (&["--set", "stage.var.lasg=1"], "did you mean `lags`?"),
        (&["--set", "var.lags=1"], "stage.NAME.KEY"),
        (&["--set", "eta=${theta}", "--set", "theta=${eta}"], "cycle"),
        (&["--force", "rwa"], "did you mean `raw`?"),
        (&["--jobs", "0"], "--jobs"),
    ] {
        project.try_run(arguments).fails(2, &[expected]);
    }
    project.pipeline(&["run", "absent.toml"]).fails(2, &["absent.toml"]);
    project.write(SPEC, "[pipeline]\nextends = 'study.toml'");
    project.try_run(&[]).fails(2, &["extends itself", "study.toml:2"]);
    project.write(SPEC, "[stage.'../up']\nkind = 'synthesize'");
    project.try_run(&[]).fails(2, &["cannot name a stage"]);
}

#[test]
fn a_stage_fails_with_its_cause_and_finished_stages_stay_cached() {
    for (setting, failed, expected) in [
        (
            "stage.firms.steps.1.keep=va > 1e99",
            "firms",
            "the sample is empty: step 2 loses the last 5,904 rows",
        ),
        ("stage.var.lags=8", "var", "without `lag(w, 8)`"),
        ("stage.var.variables.y=2 * n - w", "var", "singular: `lag(y, 1)` is collinear"),
        ("stage.var.predetermined=['firm']", "var", "singular: `firm`"),
        (
            "stage.shocks.restrict={ a = ['w >= 0', 'n >= 0'], b = ['w >= 0', 'n >= 0'], c = ['w >= 0', 'n >= 0'] }",
            "shocks",
            "the identified set is empty",
        ),
        ("stage.process.variable=year > 1985", "process", "too many ties"),
        ("stage.tfp.labour=2 * va", "tfp", "not below eta"),
        ("stage.targets.moments.employment=mean(n, where = n > 99)", "targets", "`employment` is undefined"),
        ("stage.economy.parameters.exit=estimated", "economy", "measured no exits"),
    ] {
        let project = spain_1983();
        let run = project
            .try_run(&["--set", setting, failed])
            .fails(1, &[&format!("stage `{failed}` failed"), expected, "-->"]);
        assert_eq!(run.stages("failed"), [failed]);
        assert!(run.stages("ran").contains(&"raw".to_owned()));
        let rerun = project.ran(&[failed]);
        assert!(
            run.stages("ran").iter().all(|stage| !rerun.contains(stage) || stage == "targets"),
            "{setting}: {rerun:?}"
        );
    }
}

#[test]
fn a_missing_file_fails_even_beside_a_stand_in() {
    let project = Project::extending("spain", "");
    let run = project
        .try_run(&["--set", "data=absent.csv", "--jobs", "1"])
        .fails(1, &["stage `raw` failed", "cannot read absent.csv"]);
    assert_eq!(run.field("firms", "reason"), "needs `raw`, which failed");
    assert_eq!(run.field("ar1", "status"), "skipped");
    assert_eq!(project.try_run(&["--set", "data=absent.csv", "--keep-going"]).stages("ran"), ["ar1"]);
    project.pipeline(&["check", SPEC, "--set", "data=absent.csv"]).fails(1, &["cannot read absent.csv"]);
}

/// The harness fails on any crash. Each value in turn gives way to one of another type or an extreme size.
#[test]
fn no_value_in_a_spec_causes_a_panic() {
    const ODD: [&str; 16] = [
        "0",
        "-1",
        "1e300",
        "1e-300",
        "9223372036854775807",
        "0.999999",
        "''",
        "'é ${'",
        "'firm'",
        "'year'",
        "[]",
        "[[]]",
        "{}",
        "true",
        "'missing'",
        "'1'",
    ];
    let project = spain_1983();
    project.write(
        "data/snmesp.csv",
        project.read("data/snmesp.csv").lines().take(801).collect::<Vec<_>>().join("\n"),
    );
    project.edit(SPEC, "eta = \"${eta}\"\nalpha", "grid_step = 0.3\neta = \"${eta}\"\nalpha");
    let spec = project.read(SPEC);
    let lines: Vec<&str> = spec.lines().collect();
    let (mut random, mut codes) = (Random::new(1), [0; 3]);
    for (number, line) in lines.iter().enumerate().filter(|(_, line)| !line.starts_with('#')) {
        for (start, _) in line.match_indices(" = ").flat_map(|found| [found; 3]) {
            let rest = &line[start + 3..];
            let length = match rest.as_bytes()[0] {
                b'"' => rest[1..].find('"').map(|end| end + 2),
                b'[' => rest.find(']').map(|end| end + 1),
                b'{' => None,
                _ => Some(rest.find([' ', ',']).unwrap_or(rest.len())),
            };
            let Some(length) = length else { continue };
            let changed = format!("{} = {}{}", &line[..start], ODD[random.below(ODD.len())], &rest[length..]);
            project.write(SPEC, [&lines[..number], &[&changed], &lines[number + 1..]].concat().join("\n"));
            codes[project.try_run(&[]).code as usize] += 1;
        }
    }
    assert!(codes.iter().all(|count| *count > 5), "exit codes 0, 1 and 2: {codes:?}");
}
