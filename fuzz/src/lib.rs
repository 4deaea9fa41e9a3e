//! What each fuzz target checks. The modules under test are compiled in by path, since the main crate exports none.

#![allow(dead_code, unused_imports)]

#[path = "../../src/error/mod.rs"]
mod error;
#[path = "../../src/expr/mod.rs"]
mod expr;
#[path = "../../src/formats/mod.rs"]
mod formats;
#[path = "../../src/numerics/mod.rs"]
mod numerics;
#[path = "../../src/estimators/identify/response.rs"]
mod response;
#[path = "../../src/estimators/identify/restriction.rs"]
mod restriction;
#[path = "../../src/spec/mod.rs"]
mod spec;
#[path = "../../src/table/mod.rs"]
mod table;

use std::path::Path;

use error::Result;
use expr::{Evaluator, Expr, Formula, Grouping, Lags, Terms};
use formats::calendar::{Calendar, Step};
use formats::text::{Sizes, read_in};
use formats::{Contents, Hints, Wanted};
use response::Response;
use spec::{LoneStage, Scope};
use table::{Column, PanelKeys, Table};

/// `response` takes it from its parent.
type Direction = nalgebra::DVector<f64>;

/// Parallel loops stay on this thread, which is far quicker for small inputs. A panic that a reader catches in another
/// crate's decoder is an ordinary error.
pub fn start() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !error::is_catching_panics() {
            abort(panic);
        }
    }));
}

/// The canonical spelling is in cache keys, so it must parse to what it came from. Only a limit may refuse it, since
/// it can be longer.
fn check_spelling<T: std::fmt::Display>(
    text: &str,
    parse: fn(&str) -> Result<T>,
    is_same: fn(&T, &T) -> bool,
) {
    let Ok(parsed) = parse(text) else { return };
    match parse(&parsed.to_string()) {
        Ok(again) => assert!(is_same(&parsed, &again), "{parsed} became {again}"),
        Err(error) => assert!(error.cause.contains("more than"), "{parsed}: {error}"),
    }
}

pub fn expression(text: &str) {
    check_spelling(text, Expr::parse, Expr::eq);
    let firms = Table::from_columns([
        ("firm", Column::integer([1.0, 1.0, 1.0, 2.0])),
        ("year", Column::integer([2000.0, 2001.0, 2003.0, 2004.0])),
        ("x", Column::number([1.5, 0.0, f64::NAN, -2.0])),
        ("g", Column::text(["a", "a", "b", ""])),
    ])
    .assume_panel(Some(PanelKeys { id: "firm".into(), time: "year".into() }));
    if let Ok(column) = Expr::parse(text).and_then(|expr| Evaluator::new(&firms).column(&expr)) {
        assert_eq!(column.len(), 4);
    }
}

pub fn formula(text: &str) {
    fn is_alike<T: std::fmt::Debug>(one: &T, other: &T) -> bool {
        format!("{one:?}") == format!("{other:?}")
    }
    // A constant or repeated factor, as in i(g, 2) and i(g, x, x), has no spelling as a product.
    let terms = Formula::parse(text).map(|formula| formula.terms).or_else(|_| Terms::parse(text));
    let is_degenerate = |factors: &[expr::Factor]| {
        (0..factors.len()).any(|j| factors[j].expr.constant().is_some() || factors[..j].contains(&factors[j]))
    };
    if terms.is_ok_and(|terms| terms.0.iter().any(|term| is_degenerate(&term.0))) {
        return;
    }
    check_spelling(text, Formula::parse, is_alike);
    check_spelling(text, Terms::parse, is_alike);
    check_spelling(text, Grouping::parse, is_alike);
    check_spelling(text, Lags::parse, is_alike);
}

/// One restriction on each line.
pub fn restriction(text: &str) {
    let variables = ["b", "l", "y", "log(k)"].map(str::to_owned);
    let Ok(written) = text.lines().map(Expr::parse).collect::<Result<Vec<_>>>() else { return };
    for found in restriction::Restriction::of_shock(0, "shock", &written, &variables).unwrap_or_default() {
        let weights = &found.response.weights;
        assert!(weights.len() % variables.len() == 0 && weights.iter().all(|x| x.is_finite()), "{weights:?}");
    }
}

/// One `name=value` on each line: parameters that refer to each other and to results.
pub fn reference(text: &str) {
    let settings: Vec<String> = text.lines().map(str::to_owned).collect();
    match LoneStage::new(Path::new("data.csv"), &settings) {
        Ok(LoneStage { sources, node }) => {
            let resolved =
                Scope::new(node.entries().unwrap(), &[], &sources).resolve(&node, &mut |_| Ok(Some(-0.5)));
            resolved.err().iter().for_each(|error| drop(error.render(&sources, false)));
        }
        Err((sources, error)) => drop(error.render(&sources, false)),
    }
}

fn everything(names: &[String]) -> Result<Vec<Wanted>> {
    let wanted = |(position, name): (usize, &String)| Wanted {
        name: name.clone(),
        position,
        column_type: None,
        is_id: position == 0,
    };
    Ok(names.iter().enumerate().map(wanted).collect())
}

/// The sniffer and the scanner, which must agree however the work is divided; then headings and dates.
pub fn text(bytes: &[u8]) {
    let read = |part_bytes, sample_cells| {
        read_in(Sizes { part_bytes, sample_cells }, bytes.to_vec(), Hints::default(), &everything)
    };
    let summary = |contents: &Result<Contents>| {
        let contents = contents.as_ref().map_err(ToString::to_string)?;
        let columns = contents.fields.iter().map(|(_, field)| {
            field
                .as_ref()
                .map(|field| (field.column.digest(), field.remarks.clone()))
                .map_err(ToString::to_string)
        });
        let places: Vec<String> = (0..contents.rows).map(|row| contents.places.of(row)).collect();
        Ok::<_, String>((columns.collect::<Vec<_>>(), places, contents.notes.clone()))
    };
    let whole = read(1 << 20, 1 << 20);
    assert_eq!(summary(&whole), summary(&read(1 + bytes.len() % 17, bytes.len() % 7)));
    let Ok(Contents { names, fields, places, .. }) = whole else { return };
    assert!(
        formats::text::column_names(bytes, true, Hints::default()).is_none_or(|foreseen| foreseen == names)
    );
    formats::wide::series(&names, |_| false, |_| true);
    for field in fields.into_iter().filter_map(|(_, field)| field.ok()) {
        let step = [None, Some(Step::Quarter), Some(Step::Day)][bytes.len() % 3];
        drop(Calendar { name: "time", step, order: None, places: &places }.periods(&field.column));
    }
}

/// A file of any format.
pub fn binary(bytes: &[u8]) {
    drop(formats::parse(bytes.to_vec(), Hints::default(), &everything).and_then(Contents::into_loaded));
}
