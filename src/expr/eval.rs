//! Evaluates an expression over the rows of a table.
//!
//! Truth is 1 or 0, and missing is NaN, which spreads: only `and`, `or`, `if`, `missing` and `coalesce` can
//! give an answer where an argument is missing.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Expr, Function, Operator, Shift, precedence};
use crate::error::{Error, Result, fail};
use crate::numerics::logarithm::logarithms;
use crate::table::loops::{BLOCK, any_value, by_blocks, per_row};
use crate::table::{Column, LARGEST_EXACT_INTEGER, Numbers, Table, Text, make_canonical};

pub struct Evaluator<'a> {
    table: &'a Table,
    undefined: AtomicUsize,
}

/// A constant is not spread over the rows until it has to be.
enum Value {
    Number(f64),
    Text(String),
    Column(Column),
}

/// The rows whose result is wanted, inside a branch of `if`. An undefined value elsewhere is not counted.
type Wanted<'a> = Option<&'a [bool]>;

/// A numeric operand: a constant is one block of values, which every row indexes.
struct Operand {
    values: Numbers,
    index_mask: usize,
}

impl Operand {
    fn at(&self, row: usize) -> f64 {
        self.values[row & self.index_mask]
    }

    fn block(&self, rows: &Range<usize>) -> &[f64] {
        &self.values[rows.start & self.index_mask..][..rows.len()]
    }
}

impl Value {
    fn is_text(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Column(Column::Text(_)))
    }

    fn is_integer(&self) -> bool {
        match self {
            Self::Number(x) => x.is_nan() || x.fract() == 0.0,
            other => matches!(other, Self::Column(Column::Integer(_))),
        }
    }

    fn text_at(&self, row: usize) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Column(Column::Text(text)) => text.get(row),
            _ => None,
        }
    }

    fn is_missing(&self, row: usize) -> bool {
        match self {
            Self::Number(x) => x.is_nan(),
            Self::Text(text) => text.is_empty(),
            Self::Column(column) => column.is_missing(row),
        }
    }

    fn operand(&self, source: &Expr) -> Result<Operand> {
        match self {
            Self::Number(x) => Ok(Operand { values: vec![*x; BLOCK].into(), index_mask: 0 }),
            Self::Column(Column::Number(values) | Column::Integer(values)) => {
                Ok(Operand { values: values.clone(), index_mask: usize::MAX })
            }
            _ => Err(not_numeric(source)),
        }
    }
}

fn not_numeric(source: &Expr) -> Error {
    Error::new(format!("`{}` is text where a number is needed", source.label()))
        .remedy(
            "compare text with text, as in sector == 'A', or set the column's type under `types` in `read`",
        )
        .word(source.label())
}

fn truth(holds: bool) -> f64 {
    f64::from(u8::from(holds))
}

fn is_true(x: f64) -> bool {
    x != 0.0 && !x.is_nan()
}

fn compare(operator: Operator, order: Option<Ordering>) -> f64 {
    order.map_or(f64::NAN, |order| {
        truth(match operator {
            Operator::Equal => order.is_eq(),
            Operator::NotEqual => order.is_ne(),
            Operator::Less => order.is_lt(),
            Operator::LessOrEqual => order.is_le(),
            Operator::Greater => order.is_gt(),
            _ => order.is_ge(),
        })
    })
}

impl Expr {
    /// The value of an expression that reads no column, such as `1 - 0.05`.
    pub fn constant(&self) -> Option<f64> {
        let mut reads_rows = false;
        self.walk(&mut |expr| {
            reads_rows |= matches!(expr, Self::Column(_) | Self::Shift(..) | Self::Aggregate(_))
        });
        if reads_rows {
            return None;
        }
        Evaluator::new(&Table::with_rows(1))
            .numbers(self)
            .ok()
            .map(|values| values[0])
            .filter(|x| !x.is_nan())
    }
}

impl<'a> Evaluator<'a> {
    pub fn new(table: &'a Table) -> Self {
        Self { table, undefined: AtomicUsize::new(0) }
    }

    pub fn table(&self) -> &'a Table {
        self.table
    }

    /// How many values became missing although their inputs were present, as in log(0) or 1/0.
    pub fn undefined(&self) -> usize {
        self.undefined.load(Relaxed)
    }

    pub fn column(&self, expr: &Expr) -> Result<Column> {
        let rows = self.table.rows();
        Ok(match self.value(expr, None)? {
            Value::Number(x) if x.is_nan() => Column::number(vec![x; rows]),
            Value::Number(x) => Column::integer(vec![x; rows]),
            Value::Text(text) => Column::text([text]).take(&vec![0; rows]),
            Value::Column(column) => column,
        })
    }

    pub fn numbers(&self, expr: &Expr) -> Result<Numbers> {
        self.column(expr)?.numbers().cloned().ok_or_else(|| not_numeric(expr))
    }

    /// The rows where `condition` is true; all of them if there is none.
    pub fn subset(&self, condition: Option<&Expr>) -> Result<Vec<bool>> {
        match condition {
            Some(condition) => {
                self.numbers(condition).map(|truth| per_row(truth.len(), |row| is_true(truth[row])))
            }
            None => Ok(vec![true; self.table.rows()]),
        }
    }

    fn operand(&self, expr: &Expr, wanted: Wanted) -> Result<Operand> {
        self.value(expr, wanted)?.operand(expr)
    }

    /// A column that `write` makes block by block. A result that is not finite is missing, and counts if
    /// `is_fault(row)`.
    fn fill_blocks(
        &self,
        write: &(dyn Fn(Range<usize>, &mut [f64]) + Sync),
        is_fault: &(dyn Fn(usize) -> bool + Sync),
    ) -> Numbers {
        let fill = |rows: Range<usize>, values: &mut [f64]| {
            write(rows.clone(), values);
            if make_canonical(values) {
                let faults = rows.zip(values).filter(|(row, x)| x.is_nan() && is_fault(*row)).count();
                if faults > 0 {
                    self.undefined.fetch_add(faults, Relaxed);
                }
            }
        };
        by_blocks(self.table.rows(), &fill).into()
    }

    fn fill(&self, result: impl Fn(usize) -> f64 + Sync, is_fault: impl Fn(usize) -> bool + Sync) -> Numbers {
        self.fill_blocks(
            &|rows, values| values.iter_mut().zip(rows).for_each(|(x, row)| *x = result(row)),
            &is_fault,
        )
    }

    fn map(&self, x: &Operand, wanted: Wanted, f: impl Fn(f64) -> f64 + Sync) -> Numbers {
        self.zip(x, x, wanted, |x, _| f(x))
    }

    fn zip(&self, x: &Operand, y: &Operand, wanted: Wanted, f: impl Fn(f64, f64) -> f64 + Sync) -> Numbers {
        let write = |rows: Range<usize>, values: &mut [f64]| {
            let pairs = x.block(&rows).iter().zip(y.block(&rows));
            values.iter_mut().zip(pairs).for_each(|(value, (&x, &y))| *value = f(x, y));
        };
        self.fill_blocks(&write, &|row| {
            !x.at(row).is_nan() && !y.at(row).is_nan() && wanted.is_none_or(|wanted| wanted[row])
        })
    }

    /// Whether `holds`, where both sides are there.
    fn relate(&self, x: &Operand, y: &Operand, holds: impl Fn(f64, f64) -> bool + Sync) -> Value {
        typed_truth(self.zip(
            x,
            y,
            None,
            |x, y| if x.is_nan() | y.is_nan() { f64::NAN } else { truth(holds(x, y)) },
        ))
    }

    fn test(&self, result: impl Fn(usize) -> f64 + Sync) -> Value {
        typed_truth(self.fill(result, |_| false))
    }

    fn value(&self, expr: &Expr, wanted: Wanted) -> Result<Value> {
        if wanted.is_none() && expr.is_worth_tiling(self.table) {
            let (column, undefined) = expr.by_tiles(self.table)?;
            self.undefined.fetch_add(undefined, Relaxed);
            return Ok(Value::Column(column));
        }
        Ok(match expr {
            Expr::Number(x) => Value::Number(*x),
            Expr::Missing => Value::Number(f64::NAN),
            Expr::Text(text) => Value::Text(text.clone()),
            Expr::Column(name) => Value::Column(self.table.column(name)?.clone()),
            Expr::Negate(inner) => self.binary(Operator::Subtract, &Expr::Number(0.0), inner, wanted)?,
            Expr::Not(inner) => {
                let x = self.operand(inner, wanted)?;
                self.test(|row| compare(Operator::Equal, x.at(row).partial_cmp(&0.0)))
            }
            Expr::Binary(operator, left, right) => self.binary(*operator, left, right, wanted)?,
            Expr::In(value, members) => self.membership(value, members, wanted)?,
            Expr::Call(function, arguments) => self.call(*function, arguments, wanted)?,
            Expr::Shift(shift, inner, periods) => {
                let lag = if *shift == Shift::Lead { -periods } else { *periods };
                let now = self.column(inner)?;
                let then = now.take(&self.table.panel()?.lagged_rows(lag));
                if *shift != Shift::Diff {
                    return Ok(Value::Column(then));
                }
                let (now, then) = (Value::Column(now), Value::Column(then));
                typed(
                    self.zip(&now.operand(inner)?, &then.operand(inner)?, wanted, |a, b| a - b),
                    now.is_integer(),
                )
            }
            Expr::Aggregate(aggregate) => Value::Column(aggregate.per_row(self)?),
        })
    }

    fn binary(&self, operator: Operator, left: &Expr, right: &Expr, wanted: Wanted) -> Result<Value> {
        let (a, b) = (self.value(left, wanted)?, self.value(right, wanted)?);
        if a.is_text() && b.is_text() && operator.precedence() == precedence::COMPARE {
            return Ok(
                self.test(|row| compare(operator, a.text_at(row).zip(b.text_at(row)).map(|(a, b)| a.cmp(b))))
            );
        }
        let (x, y, whole) = (a.operand(left)?, b.operand(right)?, a.is_integer() && b.is_integer());
        // Kleene's logic: one decisive side settles the result, even if the other is missing.
        let logic = |decisive: bool| {
            let decides = |side: f64| if decisive { side.abs() > 0.0 } else { side == 0.0 };
            let undecided =
                |x: f64, y: f64| if x.is_nan() | y.is_nan() { f64::NAN } else { truth(!decisive) };
            typed_truth(self.zip(&x, &y, None, |x, y| {
                if decides(x) | decides(y) { truth(decisive) } else { undecided(x, y) }
            }))
        };
        Ok(match operator {
            Operator::And => logic(false),
            Operator::Or => logic(true),
            Operator::Add => typed(self.zip(&x, &y, wanted, |x, y| x + y), whole),
            Operator::Subtract => typed(self.zip(&x, &y, wanted, |x, y| x - y), whole),
            Operator::Multiply => typed(self.zip(&x, &y, wanted, |x, y| x * y), whole),
            Operator::Divide => typed(self.zip(&x, &y, wanted, |x, y| x / y), false),
            Operator::Modulo => typed(self.zip(&x, &y, wanted, f64::rem_euclid), whole),
            Operator::Power => typed(self.zip(&x, &y, wanted, power), false),
            Operator::Equal => self.relate(&x, &y, |x, y| x == y),
            Operator::NotEqual => self.relate(&x, &y, |x, y| x != y),
            Operator::Less => self.relate(&x, &y, |x, y| x < y),
            Operator::LessOrEqual => self.relate(&x, &y, |x, y| x <= y),
            Operator::Greater => self.relate(&y, &x, |y, x| y < x),
            Operator::GreaterOrEqual => self.relate(&y, &x, |y, x| y <= x),
        })
    }

    fn membership(&self, expr: &Expr, members: &[Expr], wanted: Wanted) -> Result<Value> {
        let value = self.value(expr, wanted)?;
        if let Some(odd) = members.iter().find(|member| matches!(member, Expr::Text(_)) != value.is_text()) {
            fail!("`{}` and {odd} are not of one type", expr.label(); "list text in 'quotes', and numbers without");
        }
        let numbers = value.operand(expr).ok();
        let matches = |row: usize, member: &Expr| match member {
            Expr::Text(text) => value.text_at(row) == Some(text),
            _ => numbers.as_ref().is_some_and(|x| *member == Expr::Number(x.at(row))),
        };
        let is_member = |row| truth(members.iter().any(|member| matches(row, member)));
        Ok(self.test(|row| if value.is_missing(row) { f64::NAN } else { is_member(row) }))
    }

    fn call(&self, function: Function, arguments: &[Expr], wanted: Wanted) -> Result<Value> {
        let all =
            || arguments.iter().map(|argument| self.value(argument, wanted)).collect::<Result<Vec<_>>>();
        let unary = |f: fn(f64) -> f64, whole: bool| {
            Ok(typed(self.map(&self.operand(&arguments[0], wanted)?, wanted, f), whole))
        };
        match function {
            Function::Log => {
                let x = self.operand(&arguments[0], wanted)?;
                let is_fault = |row| !x.at(row).is_nan() && wanted.is_none_or(|wanted| wanted[row]);
                Ok(typed(
                    self.fill_blocks(&|rows, values| logarithms(x.block(&rows), values), &is_fault),
                    false,
                ))
            }
            Function::Exp => unary(libm::exp, false),
            Function::Sqrt => unary(f64::sqrt, false),
            Function::Abs => unary(f64::abs, false),
            Function::Floor => unary(f64::floor, true),
            Function::Ceil => unary(f64::ceil, true),
            Function::Round => unary(f64::round, true),
            Function::Missing => {
                let values = all()?;
                Ok(self.test(|row| truth(values.iter().any(|value| value.is_missing(row)))))
            }
            Function::Min | Function::Max => {
                let values = all()?;
                let operands = values
                    .iter()
                    .zip(arguments)
                    .map(|(v, source)| v.operand(source))
                    .collect::<Result<Vec<_>>>()?;
                let replaces = if function == Function::Min { Ordering::Less } else { Ordering::Greater };
                let pick = |best: f64, x: f64| {
                    if x.is_nan() || x.partial_cmp(&best) == Some(replaces) { x } else { best }
                };
                let extreme = |row| operands.iter().map(|x| x.at(row)).reduce(pick).unwrap_or(f64::NAN);
                Ok(typed(self.fill(extreme, |_| false), values.iter().all(Value::is_integer)))
            }
            Function::Coalesce => {
                let values = all()?;
                self.choose(&values, arguments, |row| values.iter().position(|value| !value.is_missing(row)))
            }
            Function::Before | Function::After => {
                let values = all()?;
                if let Some((_, source)) = values.iter().zip(arguments).find(|(value, _)| !value.is_text()) {
                    fail!("`{}` is a number where text is needed", source.label(); "write {}(term, '::')", function.name());
                }
                let part = |row: usize| {
                    let (before, after) = values[0].text_at(row)?.split_once(values[1].text_at(row)?)?;
                    Some(if function == Function::Before { before } else { after })
                        .filter(|part| !part.is_empty())
                };
                Ok(Value::Column(Column::Text(Text::new((0..self.table.rows()).map(part)))))
            }
            Function::Number => match self.value(&arguments[0], wanted)? {
                text if text.is_text() => {
                    let number =
                        |row| text.text_at(row).and_then(|text| text.trim().parse().ok()).unwrap_or(f64::NAN);
                    let is_fault = |row| !text.is_missing(row) && wanted.is_none_or(|wanted| wanted[row]);
                    Ok(Value::Column(Column::Number(self.fill(number, is_fault)).whole_if_possible()))
                }
                number => Ok(number),
            },
            Function::If => {
                let condition = self.operand(&arguments[0], wanted)?;
                let branch =
                    |row| (!condition.at(row).is_nan()).then(|| usize::from(condition.at(row) == 0.0));
                let evaluate = |side: usize| {
                    let taken = |row| branch(row) == Some(side) && wanted.is_none_or(|wanted| wanted[row]);
                    self.value(&arguments[1 + side], Some(&per_row(self.table.rows(), taken)))
                };
                self.choose(&[evaluate(0)?, evaluate(1)?], &arguments[1..], branch)
            }
        }
    }

    /// In each row, the one of `values` that `which` names. They are all text or all numbers.
    fn choose(
        &self,
        values: &[Value],
        sources: &[Expr],
        which: impl Fn(usize) -> Option<usize> + Sync,
    ) -> Result<Value> {
        let pairs = || values.iter().zip(sources);
        if values.iter().any(Value::is_text)
            && pairs().all(|(value, source)| value.is_text() || *source == Expr::Missing)
        {
            let cells = (0..self.table.rows()).map(|row| values[which(row)?].text_at(row));
            return Ok(Value::Column(Column::Text(Text::new(cells))));
        }
        let operands = pairs().map(|(value, source)| value.operand(source)).collect::<Result<Vec<_>>>()?;
        let chosen = self.fill(|row| which(row).map_or(f64::NAN, |side| operands[side].at(row)), |_| false);
        Ok(typed(chosen, values.iter().all(Value::is_integer)))
    }
}

/// Unlike C's `pow`, missing^0 and 1^missing are missing.
fn power(base: f64, exponent: f64) -> f64 {
    match exponent {
        2.0 => base * base,
        _ if base.is_nan() || exponent.is_nan() => f64::NAN,
        _ => libm::pow(base, exponent),
    }
}

fn typed_truth(values: Numbers) -> Value {
    Value::Column(Column::Integer(values))
}

fn typed(values: Numbers, whole: bool) -> Value {
    let exact = || !any_value(&values, |x| x.abs() > LARGEST_EXACT_INTEGER);
    Value::Column(if whole && exact() { Column::Integer(values) } else { Column::Number(values) })
}
