//! The model stages. The model's own numbers are tested beside its code.

use crate::harness::*;

const ECONOMY: &str = "
[stage.truth]
kind = 'solve'
model = 'firm-dynamics'
parameters = { theta = 0.6, a_shift = 1.4, grid_step = 0.16 }
[stage.fit]
kind = 'calibrate'
model = 'firm-dynamics'
parameters = { grid_step = 0.16 }
free = { theta = [0.1, 0.9], a_shift = [0.5, 3] }
targets = { leverage = '${truth.stats.leverage}', employment = '${truth.stats.employment}' }
[stage.change]
kind = 'counterfactual'
input = 'fit'
parameters = { tau = 0.3 }
";

#[test]
fn calibration_recovers_the_parameters_behind_its_targets() {
    for method in ["gauss-newton", "nelder-mead"] {
        let project = Project::new(&ECONOMY.replace("free =", &format!("method = '{method}'\nfree =")));
        assert_eq!(project.run(&[]).field("fit", "warnings"), "[]");
        let parameters = project.table("fit");
        assert_close("theta", parameters.at(&["theta"], "estimate"), 0.6, 1e-4);
        assert_close("a_shift", parameters.at(&["a_shift"], "estimate"), 1.4, 1e-4);
    }
}

#[test]
fn a_counterfactual_equals_solving_the_changed_economy() {
    let process = "process = { rho = 0.7, sigma = 0.3, method = 'rouwenhorst', states = 7 }";
    let direct = format!(
        "[stage.direct]\nkind = 'solve'\nmodel = 'firm-dynamics'\n{process}\nparameters = {{ theta = 0.6, a_shift = 1.4, grid_step = 0.16, tau = 0.3 }}"
    );
    let project =
        Project::new(&(ECONOMY.replace("input = 'fit'", &format!("input = 'truth'\n{process}")) + &direct));
    project.run(&["change", "direct"]);
    let change = project.table("change");
    assert_eq!(change.texts("value"), project.table("direct").texts("value"));
    assert_eq!(change.texts("baseline"), project.table("truth").texts("value"));
}

#[test]
fn a_search_that_is_cut_short_fails_or_marks_all_that_follows() {
    let project = Project::new(&ECONOMY.replace("free =", "max_iterations = 1\nfree ="));
    project.try_run(&[]).fails(1, &["did not converge", "after 1 iteration", "allow_unconverged"]);
    project.edit(SPEC, "free =", "allow_unconverged = true\nfree =");
    let run = project.run(&[]);
    assert_eq!(
        ["truth", "fit", "change"].map(|stage| run.field(stage, "unconverged")),
        ["false", "true", "true"]
    );
    assert_contains(&project.pipeline(&["show", SPEC, "change"]).stdout, &["unconverged"]);
    assert_contains(&project.pipeline(&["run", SPEC]).stdout, &["change!", "! rests on an unconverged"]);
}

#[test]
fn bounds_and_parameters_that_do_nothing_are_reported() {
    let project = Project::new(&ECONOMY.replace("[0.1, 0.9]", "[0.1, 0.5]"));
    assert_contains(
        &project.run(&[]).field("fit", "warnings"),
        &["`theta` is at its bound", "`leverage` is"],
    );
    let project = Project::new(
        &ECONOMY
            .replace("grid_step", "constraint = 'standard', grid_step")
            .replace("free = {", "free = { psi = [0, 1],"),
    );
    assert_contains(&project.run(&[]).field("fit", "warnings"), &["do not identify `psi`"]);
}

/// With one parameter and one target, the delta method gives the target's error over the slope.
#[test]
fn errors_of_parameters_follow_from_those_of_the_targets() {
    let stages = "
[stage.targets]
kind = 'moments'
input = 'raw'
moments = { employment = 'mean(y)' }
[stage.fit]
kind = 'calibrate'
model = 'firm-dynamics'
free = { a_shift = [0.5, 3] }
targets = 'targets'
[stage.moved]
kind = 'counterfactual'
input = 'fit'
parameters = { a_shift = '${shift.data.moved}' }
[stage.shift]
kind = 'summarize'
input = 'fit.parameters'
statistics = { moved = 'first(estimate + std_error / 100)' }
";
    let project = Project::with_data(SMALL_PANEL, stages);
    project.run(&[]);
    let error = project.table("targets.estimates").at(&["employment"], "std_error");
    assert_close("change", 100.0 * project.table("moved").at(&["employment"], "change"), error, 0.01 * error);
}
