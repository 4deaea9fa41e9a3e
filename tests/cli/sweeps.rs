//! `for_each` and `collect`.

use crate::harness::*;

const SWEEP: &str = "
[stage.kept]
kind = 'clean'
input = 'raw'
for_each = { floor = [0, 4.5] }
steps = [{ keep = 'x > ${floor}' }]
[stage.sizes]
kind = 'summarize'
input = 'kept'
statistics = { rows = 'count()', twice = '2 * ${floor}' }
[stage.all]
kind = 'collect'
input = 'sizes'
";

#[test]
fn a_sweep_multiplies_what_follows_until_it_is_collected() {
    let project = Project::with_data(SMALL_PANEL, SWEEP);
    assert_eq!(
        project.ran(&[]),
        ["raw", "kept[floor=0]", "kept[floor=4.5]", "sizes[floor=0]", "sizes[floor=4.5]", "all"]
    );
    assert_eq!(project.csv("all", &[]), "floor,rows,twice\n0,7,0\n4.5,3,9\n");
    assert_eq!(project.csv("sizes", &[]), project.csv("all", &[]));
    assert_eq!(project.csv("sizes[floor=4.5]", &[]), "rows,twice\n3,9\n");
    assert_eq!(project.csv("sizes[floor=4.5].data", &[]), "rows,twice\n3,9\n");
    project.edit(SPEC, "[0, 4.5]", "[0, 2, 4.5]");
    assert_eq!(project.ran(&[]), ["kept[floor=2]", "sizes[floor=2]", "all"]);
}

#[test]
fn two_sweeps_cross_and_can_be_collected_apart() {
    let project = Project::with_data(SMALL_PANEL, SWEEP);
    project.edit(
        SPEC,
        "input = 'kept'",
        "input = 'kept'\nfor_each = { where = { a = \"sector == 'a'\", '../b' = \"sector == 'b'\" } }",
    );
    project.edit(SPEC, "input = 'sizes'", "input = 'sizes'\nover = ['floor']");
    project.run(&[]);
    assert_eq!(project.csv("all[where=a]", &[]), "floor,rows,twice\n0,4,0\n4.5,1,9\n");
    assert_eq!(project.table("all[where=../b]").numbers("rows"), [3.0, 2.0]);
    assert_eq!(project.files("results").len(), 1, "a value cannot write outside the study's folder");
}

#[test]
fn sweeps_that_cannot_be_meant_are_refused() {
    for (from, to, expected) in [
        ("{ floor = [0, 4.5] }", "{ floor = [0], flor = [1] }", "nothing uses `flor`"),
        ("[0, 4.5]", "[0, 0.0]", "takes the value 0 twice"),
        ("[0, 4.5]", "[]", "no values"),
        ("input = 'sizes'", "input = 'raw'", "nothing to collect"),
        ("input = 'kept'", "input = 'raw'", "unknown parameter `floor`"),
        ("input = 'kept'", "input = 'kept'\nfor_each = { floor = [1] }", "two sweeps over `floor`"),
        (
            "input = 'sizes'",
            "input = 'sizes'\n[[expect]]\nlabel = ''\nvalue = '${sizes.data.rows}'\npublished = 1\ntolerance = 0",
            "is swept",
        ),
    ] {
        Project::with_data(SMALL_PANEL, &SWEEP.replace(from, to))
            .try_run(&[])
            .fails(2, &[expected, "study.toml:"]);
    }
}
