//! A formula's terms as blocks of columns.

use rayon::prelude::*;

use super::{Block, MAX_COLUMNS, Role};
use crate::error::{Error, Result, counted, fail};
use crate::expr::{Expr, Factor, Term, Terms};
use crate::table::{Column, Groups, Table, shortest};

/// The blocks on the given rows of `table`, which has a column for each factor, named by its label.
/// `has_level` says that the model has a constant or fixed effects.
pub fn term_blocks(terms: &Terms, table: &Table, rows: &[u32], has_level: bool) -> Result<Vec<Block>> {
    let blocks: Vec<Result<Block>> =
        terms.0.par_iter().map(|term| block(term, terms, table, rows, has_level)).collect();
    blocks.into_iter().collect()
}

fn block(term: &Term, all: &Terms, table: &Table, rows: &[u32], has_level: bool) -> Result<Block> {
    let mut values = vec![1.0; rows.len()];
    let mut categorical: Vec<(&Factor, Column)> = Vec::new();
    for factor in &term.0 {
        let column = table.column(&factor.expr.label())?;
        match column.numbers().filter(|_| !factor.is_categorical) {
            Some(numbers) => {
                values.iter_mut().zip(rows).for_each(|(product, &row)| *product *= numbers[row as usize])
            }
            None => categorical.push((factor, column.take(rows))),
        }
    }
    if categorical.is_empty() {
        return Ok(Block::column(Role::Term, term.label(), values));
    }

    let mut cells = Groups { of_row: vec![0; rows.len()], count: 1 };
    let mut has_dummy = vec![true; rows.len()];
    for (factor, column) in &categorical {
        let levels = Groups::of_column(column);
        // As in R, a factor loses its first level if the model also has the term without that factor.
        let rest: Vec<&Factor> = term.0.iter().filter(|other| other != factor).collect();
        let is_contrast =
            if rest.is_empty() { has_level } else { all.0.iter().any(|other| other.has_factors(&rest)) };
        let reference =
            factor.reference.as_ref().map(|level| find_level(factor, column, &levels, level)).transpose()?;
        if let Some(reference) = reference.or(is_contrast.then_some(0)) {
            has_dummy
                .iter_mut()
                .zip(&levels.of_row)
                .for_each(|(has_dummy, &level)| *has_dummy &= level != reference);
        }
        cells = cells.cross(&levels);
    }
    if cells.count > MAX_COLUMNS {
        fail!("`{}` has {}, and a model may have {MAX_COLUMNS} columns", term.label(), counted(cells.count, "level");
            "absorb it, after `|`; or, if it should be a number, check its type");
    }
    let name = |row: usize| {
        let part = |factor: &Factor| match categorical.iter().find(|(own, _)| *own == factor) {
            Some((_, column)) => format!("{}::{}", factor.expr.label(), column.cell(row)),
            None => factor.expr.label(),
        };
        term.0.iter().map(part).collect::<Vec<_>>().join(":")
    };
    let first_rows = cells.first_rows();
    let mut block = Block {
        role: Role::Term,
        names: first_rows.iter().map(|&row| name(row as usize)).collect(),
        values,
        levels: Some(cells.of_row),
    };
    block.retain(|cell| has_dummy[first_rows[cell] as usize]);
    Ok(block)
}

fn find_level(factor: &Factor, column: &Column, levels: &Groups, wanted: &Expr) -> Result<u32> {
    let wanted = match wanted {
        Expr::Number(x) => shortest(*x),
        Expr::Text(text) => text.clone(),
        other => other.to_string(),
    };
    let names: Vec<String> =
        levels.first_rows().iter().map(|&row| column.cell(row as usize).to_string()).collect();
    let found = names.iter().position(|name| *name == wanted).map(|level| level as u32);
    found.ok_or_else(|| {
        Error::unknown("level", &wanted, &names).within(format!("`{}` in the sample", factor.expr.label()))
    })
}
