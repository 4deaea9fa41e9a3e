//! The cache never lies: after any sequence of edits, a cached build equals a build from nothing.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::caching::results;
use crate::harness::*;

/// Each `<n>` in the spec is one of `CHOICES[n]`. Between them they touch settings, labels, names, column
/// order, references, sweeps and seeds, and some combinations fail.
const TEMPLATE: &str = "
[pipeline]
seed = <0>
[params]
eta = <1>
[stage.raw]
kind = 'read'
path = 'data.csv'
id = 'firm'
time = 'year'
[stage.<2>]
kind = 'clean'
input = 'raw'
export = true
steps = [{ derive = { va = 'exp(y) - exp(i)', wages = 'exp(n + w)', <3> }, why = '<4>' }, <5>]
[stage.tfp]
kind = 'productivity'
input = '<2>'
export = true
output = 'va'
capital = '<6>'
labour = 'wages'
eta = '${eta}'
<7>
[stage.process]
kind = 'transitions'
input = 'tfp'
variable = '<8>'
cuts = [0.3, 0.7]
[stage.var]
kind = 'panel-var'
input = '<9>'
variables = ['n', '<10>']
[stage.shocks]
kind = 'identify'
input = 'var'
export = true
horizons = 1
level = 0
restrict = { financial = ['n <= 0'<11>] }
[stage.means]
kind = 'moments'
input = 'shocks.data'
bootstrap = 5
moments = { extra = 'mean(extra)', marked = 'mean(f, where = constrained)' }
[stage.large]
kind = 'summarize'
input = 'tfp'
where = 'extra > ${means.stats.extra} - ${shift}'
for_each = { shift = <12> }
[stage.all]
kind = 'collect'
input = 'large'
[stage.reasons]
kind = 'summarize'
input = '<2>.log'
by = ['why']
statistics = { rows = 'sum(rows)' }
";

const CHOICES: [&[&str]; 13] = [
    &["1", "2"],
    &["0.83", "0.9"],
    &["firms", "companies"],
    &[
        "extra = 'k', spare = '1'",
        "spare = '1', extra = 'k'",
        "extra = 'k + f / 100', spare = 'lag(n)'",
        "extra = 'k', n = 'n + w'",
    ],
    &["levels", "undo the logs"],
    &[
        "",
        "{ keep = 'year > 1983' }",
        "{ keep = 'f > 5' }",
        "{ winsorize = ['k', 'f'], tails = [0.1, 0.9] }",
        "{ keep = 'year < 1985' }",
    ],
    &["exp(k)", "exp(extra)"],
    &["", "by = ['year']", "where = 'firm > 5'"],
    &["log_tfp", "extra"],
    &["<2>", "tfp"],
    &["w", "k"],
    &["", ", 'n >= 0'", ", '-2 * n >= 0'"],
    &["[0, 1]", "[1, 0]", "[0, 0.5, 1]"],
];

#[derive(Clone, Debug)]
enum Edit {
    Choose { slot: usize, choice: usize },
    Cell { row: usize, column: usize, value: u8 },
    DeleteRow(usize),
    Shuffle(u64),
    RestoreData,
}

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    let edit = prop_oneof![
        8 => (0..CHOICES.len(), 0..60usize).prop_map(|(slot, choice)| Edit::Choose { slot, choice }),
        3 => (1..300usize, 2..8usize, 1..6u8).prop_map(|(row, column, value)| Edit::Cell { row, column, value }),
        1 => (1..300usize).prop_map(Edit::DeleteRow),
        1 => any::<u64>().prop_map(Edit::Shuffle),
        1 => Just(Edit::RestoreData),
    ];
    prop::collection::vec(edit, 12)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 10, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 30, ..ProptestConfig::default()
    })]

    #[test]
    fn a_cached_build_equals_a_build_from_nothing(edits in edits()) {
        let original: Vec<String> = shipped("pipelines/data/snmesp.csv").lines().take(401).map(str::to_owned).collect();
        let (project, mut lines, mut chosen) = (Project::new(""), original.clone(), [0; CHOICES.len()]);
        let mut reused = 0;
        for (step, edit) in [Edit::RestoreData].into_iter().chain(edits).enumerate() {
            match edit {
                Edit::Choose { slot, choice } => chosen[slot] = choice % CHOICES[slot].len(),
                Edit::Cell { row, column, value } => {
                    let mut cells: Vec<String> = lines[row].split(',').map(str::to_owned).collect();
                    cells[column] = value.to_string();
                    lines[row] = cells.join(",");
                }
                Edit::DeleteRow(row) => drop(lines.remove(row)),
                Edit::Shuffle(seed) => lines = Random::new(seed).shuffled(&lines.join("\n")).lines().map(str::to_owned).collect(),
                Edit::RestoreData => lines.clone_from(&original),
            }
            project.write("data.csv", lines.join("\n"));
            let fill = |spec: String, slot: usize| spec.replace(&format!("<{slot}>"), CHOICES[slot][chosen[slot]]);
            project.write(SPEC, (0..CHOICES.len()).rev().fold(TEMPLATE.to_owned(), fill));

            let cached = project.try_run(&["--keep-going", "--out", "cached"]);
            let (cache, out) = (format!("cache-{step}"), format!("fresh-{step}"));
            let fresh = project.try_run(&["--keep-going", "--cache", &cache, "--out", &out]);
            prop_assert!(cached.code == fresh.code && fresh.code < 2 && (step > 0 || fresh.code == 0), "{}", fresh.stderr);
            prop_assert!(results(&project, "cached") == results(&project, &out), "step {step}");
            for stage in [fresh.stages("ran"), fresh.stages("cached")].concat() {
                for field in ["key", "headline", "notes", "warnings"] {
                    prop_assert_eq!(cached.field(&stage, field), fresh.field(&stage, field));
                }
            }
            reused += cached.stages("cached").len();
        }
        prop_assert!(reused > 12, "the cache was hardly used");
    }
}
