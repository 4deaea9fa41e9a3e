use serde_json::{Value as Json, from_value};

use super::*;
use crate::models::Value;
use crate::numerics::assert_close;
use crate::numerics::random::{Seed, Stream};

fn settings<'a>(parameters: impl IntoIterator<Item = (&'a str, f64)>) -> Settings {
    let mut economy = Economy::new(&Collateral, Collateral.default_process().unwrap());
    for (name, x) in parameters {
        economy.set(&Collateral, name, Value::Number(x)).unwrap();
    }
    Settings::new(&economy)
}

fn numbers(object: &Json) -> impl Iterator<Item = (&str, f64)> {
    object.as_object().unwrap().iter().map(|(name, x)| (name.as_str(), x.as_f64().unwrap()))
}

/// Every set of vector instructions that this processor has.
fn levels() -> Vec<Level> {
    let mut levels = vec![Level::new(), Level::baseline()];
    #[cfg(target_arch = "x86_64")]
    levels.extend(Level::new().as_avx2().map(Level::Avx2));
    levels.dedup_by_key(|level| format!("{level:?}"));
    levels
}

#[test]
fn small_cases_match_an_independent_exhaustive_solver() {
    let reference: Json =
        serde_json::from_str(include_str!("../../../tests/reference/collateral-small.json")).unwrap();
    let cases = reference["cases"].as_object().unwrap();
    assert_eq!(cases.len(), 3);
    for (name, case) in cases {
        let settings = settings(numbers(&case["params"]).chain([("tolerance", 1e-10)]));
        let shocks = Shocks::new(&settings.firm, settings.sizes).unwrap();
        let grid = Grid::new(&settings.firm, &shocks, settings.sizes).unwrap();
        let grids = &reference["grids_of_all_cases"];
        let listed = |name: &str| from_value::<Vec<f64>>(grids[name].clone()).unwrap();
        let matrix = |name: &str| from_value::<Vec<Vec<f64>>>(grids[name].clone()).unwrap().concat();
        for (actual, expected) in [
            (shocks.productivity.clone(), listed("z")),
            (shocks.prices.clone(), listed("p")),
            (grid.capital.clone(), listed("k")),
            (grid.debt[..8].iter().map(|debt| 0.999 * debt / grid.debt[0]).collect(), listed("debt_share")),
            (shocks.z_moves.transpose().as_slice().to_vec(), matrix("z_transition")),
            (shocks.p_moves.transpose().as_slice().to_vec(), matrix("p_transition")),
        ] {
            assert_eq!(actual.len(), expected.len());
            actual
                .iter()
                .zip(expected)
                .for_each(|(&actual, expected)| assert_close(name, actual, expected, 1e-12));
        }

        let policy = Policy::solve(&grid, settings.tolerance, Level::new());
        let value = policy.values(&grid);
        let indices = |choice: u16| [grid.capital_of(choice.into()), usize::from(choice) % grid.stride];
        for state in case["states"].as_array().unwrap() {
            let [z, p, k, n]: [usize; 4] = from_value(state["index"].clone()).unwrap();
            let (shock, column) = (z * 3 + p, k * grid.stride + n);
            let choice = policy.of(&grid, shock)[column];
            assert_eq!(indices(choice), from_value::<[usize; 2]>(state["next_index"].clone()).unwrap());
            for (what, actual, tolerance) in [
                ("debt", grid.debt[column], 1e-12),
                ("cash_on_hand", grid.cash(z, column), 1e-12),
                ("payout", grid.payout(z, column, choice.into()), 1e-12),
                ("value", value(shock, column), 1e-7),
            ] {
                assert_close(format!("{name} {what}"), actual, state[what].as_f64().unwrap(), tolerance);
            }
        }
        let states = || (0..15).flat_map(|shock| grid.states().map(move |column| (shock, column)));
        for (part, what) in ["sum_of_next_k_index", "sum_of_next_debt_index"].into_iter().enumerate() {
            let sum: usize =
                states().map(|(shock, column)| indices(policy.of(&grid, shock)[column])[part]).sum();
            assert_eq!(sum as u64, case[what], "{name} {what}");
        }
        let mean =
            states().map(|(shock, column)| value(shock, column)).sum::<f64>() / states().count() as f64;
        assert_close(name, mean, case["mean_value_over_grid"].as_f64().unwrap(), 1e-7);

        let solution = settings.solve(Detail::Moments, Level::new()).unwrap();
        assert_eq!(solution.unconverged, None);
        assert!(
            solution
                .moments
                .iter()
                .map(|moment| moment.0)
                .eq(moments::MEANINGS.iter().map(|moment| moment.0))
        );
        for (moment, expected) in numbers(&case["moments"]) {
            assert_close(format!("{name} {moment}"), solution.moment(moment), expected, 1e-8);
        }
        for (loss, expected) in numbers(&reference["losses_of_baseline"]).filter(|_| name == "baseline") {
            assert_close(loss, solution.moment(&format!("{loss}_loss")), expected, 1e-8);
        }
    }
}

/// Each friction is sometimes absent, and equity is sometimes banned.
fn random_model(stream: &mut Stream) -> Settings {
    let mut between = |low: f64, high: f64| low + (high - low) * stream.uniform();
    let mut parameters = vec![
        ("rho", between(0.2, 0.9)),
        ("sigma", between(0.05, 0.2)),
        ("tau", between(0.0, 0.45)),
        ("I", between(0.0, 0.4)),
        ("nz", between(2.0, 6.0).floor()),
        ("np", between(2.0, 4.0).floor()),
        ("nk", between(2.0, 70.0).floor()),
        ("nd", between(2.0, 40.0).floor()),
    ];
    for (name, most) in [("s", 1.0), ("c", 0.2), ("e", 0.5), ("h", 0.4), ("d0", 0.4)] {
        parameters.push((name, between(-0.15 * most, most).max(0.0)));
    }
    parameters.extend((between(0.0, 1.0) < 0.15).then_some(("e", 1000.0)));
    settings(parameters)
}

#[test]
fn the_fast_step_equals_exhaustive_search_on_random_models() {
    for case in 0..120 {
        let mut stream = Seed::new(1, 0, "models").stream(case);
        let settings = random_model(&mut stream);
        let shocks = Shocks::new(&settings.firm, settings.sizes).unwrap();
        let grid = Grid::new(&settings.firm, &shocks, settings.sizes).unwrap();
        let policy = Policy::solve(&grid, 1e-6, Level::new());
        assert!(policy.error <= 1e-6, "case {case} does not converge: {:?}", settings.firm);
        // The true W, and ones so rough that they are neither concave nor monotone.
        for roughness in [0.0, 1e-3, 0.1] {
            let rough: Vec<f64> =
                policy.continuation.iter().map(|w| w + roughness * stream.normal()).collect();
            // Padding is a copy of the last point of its row.
            let mut later = rough.clone();
            let shock = stream.below(shocks.count());
            for column in 0..grid.columns() {
                let source = column.min(grid.capital_of(column) * grid.stride + grid.nd - 1);
                later[grid.tiled(shock, column)] = rough[grid.tiled(shock, source)];
            }
            let guesses: Vec<u16> =
                (0..grid.columns()).map(|_| stream.below(grid.columns()) as u16).collect();
            let level = levels()[case % levels().len()];
            let (gap, worse) = exhaustive::audit(&grid, shock, &later, &guesses, level);
            assert!(
                gap < 1e-12 * (1.0 + settings.firm.issuance) && worse == 0,
                "case {case}: {gap}, {worse}"
            );
        }
    }
}

#[test]
fn the_bound_on_the_error_holds() {
    for case in 0..20 {
        let settings = random_model(&mut Seed::new(2, 0, "models").stream(case));
        let shocks = Shocks::new(&settings.firm, settings.sizes).unwrap();
        let grid = Grid::new(&settings.firm, &shocks, settings.sizes).unwrap();
        let [loose, tight] = [0.05, 1e-8].map(|tolerance| Policy::solve(&grid, tolerance, Level::new()));
        let (rough, exact) = (loose.values(&grid), tight.values(&grid));
        for shock in 0..shocks.count() {
            for column in grid.states() {
                assert_close(case, rough(shock, column), exact(shock, column), loose.error + 2e-8);
            }
        }
    }
}

/// The benchmark has a solver of its own, without debt as a state.
#[test]
fn free_equity_loses_nothing() {
    for case in 0..10 {
        let mut settings = random_model(&mut Seed::new(3, 0, "models").stream(case));
        (settings.firm.issuance, settings.tolerance) = (0.0, 1e-10);
        settings.firm.adjustment *= 0.1;
        let solution = settings.solve(Detail::Moments, Level::new()).unwrap();
        ["output_loss", "tfp_loss"]
            .iter()
            .for_each(|loss| assert_close(case, solution.moment(loss), 0.0, 1e-8));
    }
}

#[test]
fn the_bits_are_the_same_with_any_vector_instructions_and_threads() {
    let settings = settings([("nz", 9.0), ("np", 5.0), ("nk", 100.0)]);
    let bits = |level: Level, threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let solution = pool.install(|| settings.solve(Detail::Tables, level)).unwrap();
        let digests = solution
            .tables
            .iter()
            .flat_map(|(_, table)| table.columns().values().map(|column| column.digest()));
        digests
            .chain(solution.moments.iter().map(|moment| moment.1.to_bits().to_string()))
            .collect::<Vec<_>>()
    };
    let expected = bits(Level::new(), 1);
    levels()
        .into_iter()
        .zip([3, 2, 5])
        .for_each(|(level, threads)| assert_eq!(bits(level, threads), expected));
}
