use proptest::prelude::*;

use super::*;
use crate::table::{Column, PanelKeys, Table};

const NA: f64 = f64::NAN;

/// Firm 1 skips 2002.
fn firms() -> Table {
    let keys = PanelKeys { id: "firm".into(), time: "year".into() };
    Table::from_columns([
        ("firm", Column::integer([1.0, 1.0, 1.0, 2.0, 2.0])),
        ("year", Column::integer([2000.0, 2001.0, 2003.0, 2004.0, 2005.0])),
        ("x", Column::number([1.0, 4.0, 0.0, NA, -2.0])),
        ("sector", Column::text(["a", "a", "b", "b", ""])),
        ("odd name", Column::number([1.0; 5])),
    ])
    .assume_panel(Some(keys))
}

#[track_caller]
fn check(text: &str, expected: [f64; 5]) -> usize {
    let table = firms();
    let evaluator = Evaluator::new(&table);
    let actual = evaluator.numbers(&Expr::parse(text).unwrap()).unwrap();
    let same = actual.iter().zip(expected).all(|(a, e)| (a - e).abs() < 1e-12 || (a.is_nan() && e.is_nan()));
    assert!(same, "{text}: {actual:?}, expected {expected:?}");
    evaluator.undefined()
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, value) in [
        ("1 + 2 * 3", 7.0),
        ("-2^2", -4.0),
        ("2^-1", 0.5),
        ("2^3^2", 512.0),
        ("8 / 4 / 2", 1.0),
        ("8 - 4 - 2", 2.0),
        ("1 + -7 % 5", 4.0),
        ("not 1 > 2 and 3 > 2", 1.0),
        ("1 or 1 and 0", 1.0),
        ("3 > 2 > 1", 1.0),
        ("(3 > 2) > 1", 0.0),
        ("`odd name` + .5e1", 6.0),
    ] {
        check(text, [value; 5]);
    }
}

#[test]
fn lags_follow_the_calendar_and_stay_in_the_firm() {
    check("lag(x)", [NA, 1.0, NA, NA, NA]);
    check("lag(x, 2)", [NA, NA, 4.0, NA, NA]);
    check("lead(year)", [2001.0, NA, NA, 2005.0, NA]);
    check("diff(x)", [NA, 3.0, NA, NA, NA]);
    check("diff(x, 3)", [NA, NA, -1.0, NA, NA]);
}

#[test]
fn missing_values_spread_unless_logic_settles_them() {
    check("x > 0", [1.0, 1.0, 0.0, NA, 0.0]);
    check("x > 0 and firm == 1", [1.0, 1.0, 0.0, 0.0, 0.0]);
    check("x > 0 or firm == 1", [1.0, 1.0, 1.0, NA, 0.0]);
    check("x^0", [1.0, 1.0, 1.0, NA, 1.0]);
    check("max(x, 0)", [1.0, 4.0, 0.0, NA, 0.0]);
    check("min(0, x)", [0.0, 0.0, 0.0, NA, -2.0]);
    check("if(x > 0, 1, missing)", [1.0, 1.0, NA, NA, NA]);
    check("coalesce(x, 9)", [1.0, 4.0, 0.0, 9.0, -2.0]);
    check("missing(x, sector)", [0.0, 0.0, 0.0, 1.0, 1.0]);
    check("sector not in ['a', 'c']", [0.0, 0.0, 1.0, 1.0, NA]);
    check("x in [4, -2]", [0.0, 1.0, 0.0, NA, 1.0]);
}

#[test]
fn undefined_results_are_missing_and_counted() {
    assert_eq!(check("log(x) * 0", [0.0, 0.0, NA, NA, NA]), 2);
    assert_eq!(check("1 / x", [1.0, 0.25, NA, NA, -0.5]), 1);
    assert_eq!(check("if(x > 0, sqrt(x), 0)", [1.0, 2.0, 0.0, NA, 0.0]), 0);
}

#[test]
fn statistics_skip_missing_values() {
    check("mean(x, by = [firm])", [5.0 / 3.0, 5.0 / 3.0, 5.0 / 3.0, -2.0, -2.0]);
    check("count(x, by = sector)", [2.0, 2.0, 1.0, 1.0, 1.0]);
    check("count()", [5.0; 5]);
    check("distinct(sector)", [2.0; 5]);
    check("sd(x)", [2.5; 5]);
    check("skewness(x)", [3.28125 / (4.6875 * 4.6875_f64.sqrt()); 5]);
    check("sum(x, where = year > 2000)", [2.0; 5]);
    check("quantile(x, 0.25)", [-1.0; 5]);
    check("quantile(x, 1 - 0.75, type = 7)", [-0.5; 5]);
    check("ntile(x, 2)", [2.0, 2.0, 1.0, NA, 1.0]);
    check("year - min(year, by = firm)", [0.0, 1.0, 3.0, 0.0, 1.0]);
    check("cor(x, 1 - 2 * x)", [-1.0; 5]);
}

#[test]
fn errors_name_the_fault_and_the_remedy() {
    let table = firms();
    for (text, expected) in [
        ("lgo(x)", "did you mean `log`"),
        ("x = 1", "write `==`"),
        ("x > 1 & x < 2", "write `and`"),
        ("(x", "the expression ends"),
        ("x != missing", "missing(x)"),
        ("lag(x, 0.5)", "whole number"),
        ("quantile(x, 95)", "from 0 to 1"),
        ("if(x, 1)", "takes 3 arguments"),
        ("sector + 1", "`sector` is text"),
        ("firm in ['1']", "not of one type"),
        (&"(".repeat(500), "nests more than"),
        (&"x + ".repeat(5000), "more than 2000 parts"),
    ] {
        let error = Expr::parse(text).and_then(|expr| Evaluator::new(&table).column(&expr)).unwrap_err();
        assert!(error.to_string().contains(expected), "{text}: {error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    /// Two expressions with one spelling would share a cache key.
    #[test]
    fn the_canonical_spelling_parses_back(text in expressions()) {
        if let Ok(expr) = Expr::parse(&text) {
            prop_assert_eq!(Expr::parse(&expr.to_string()).unwrap(), expr.clone());
            if let Ok(column) = Evaluator::new(&firms()).column(&expr) {
                prop_assert_eq!(column.len(), 5);
            }
        }
    }
}

fn expressions() -> impl Strategy<Value = String> {
    let pick = |items: &[&str]| {
        prop::sample::select(items.iter().map(|item| (*item).to_owned()).collect::<Vec<_>>())
    };
    let leaf = pick(&["x", "year", "sector", "`odd name`", "`in`", "2", "0", "1e-9", "'a'", "missing"]);
    leaf.prop_recursive(5, 32, 2, move |inner| {
        let operator = pick(&["+", "-", "*", "/", "^", "<", "==", "and", "or"]);
        let form = pick(&[
            "(#)",
            "-#",
            "not #",
            "log(#)",
            "lag(#)",
            "# in [1]",
            "sd(#, by = firm)",
            "sd(#, by = 'a`b')",
            "if(x, #, 1)",
        ]);
        prop_oneof![
            (inner.clone(), operator, inner.clone())
                .prop_map(|(a, operator, b)| format!("{a} {operator} {b}")),
            (form, inner).prop_map(|(form, inner)| form.replace('#', &inner)),
        ]
    })
}
