//! The canonical spelling of an expression, which parses back to the same expression.

use std::fmt::{self, Display, Formatter};

use super::lexer::is_plain_name;
use super::{Aggregate, Expr, Operator, Shift, Statistic, precedence};
use crate::numerics::quantile::QuantileType;
use crate::table::{VariableLabels, shortest};

impl Expr {
    pub(super) fn precedence(&self) -> u8 {
        match self {
            Self::Binary(operator, ..) => operator.precedence(),
            Self::In(..) => precedence::COMPARE,
            Self::Not(_) => precedence::NOT,
            Self::Negate(_) => precedence::NEGATE,
            Self::Number(x) if *x < 0.0 => precedence::NEGATE,
            _ => precedence::ATOM,
        }
    }

    /// For readers: with each column that has one of these labels called by it.
    pub fn with_labels(mut self, labels: &VariableLabels) -> String {
        // A label that is no plain name is spelled in backticks, which are then taken off.
        self.rename_columns(labels);
        self.to_string().replace('`', "")
    }

    fn rename_columns(&mut self, names: &VariableLabels) {
        if let Self::Column(name) = self
            && let Some(new) = names.get(name)
        {
            name.clone_from(new);
        }
        self.children_mut().into_iter().for_each(|child| child.rename_columns(names));
    }

    /// In brackets, if it binds less tightly than `least`.
    pub(super) fn bracketed(&self, least: u8) -> String {
        if self.precedence() < least { format!("({self})") } else { self.to_string() }
    }
}

fn name(column: &str) -> String {
    if is_plain_name(column) {
        column.to_owned()
    } else if column.contains('`') {
        // Only `by` can name such a column, in quotes.
        Expr::Text(column.to_owned()).to_string()
    } else {
        format!("`{column}`")
    }
}

fn commas<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(x) => f.write_str(&shortest(*x)),
            Self::Text(text) if text.contains('\'') => write!(f, "\"{text}\""),
            Self::Text(text) => write!(f, "'{text}'"),
            Self::Missing => f.write_str("missing"),
            Self::Column(column) => f.write_str(&name(column)),
            Self::Negate(inner) => write!(f, "-{}", inner.bracketed(precedence::NEGATE)),
            Self::Not(inner) => write!(f, "not {}", inner.bracketed(precedence::NOT)),
            Self::Binary(Operator::Power, base, power) => {
                write!(f, "{}^{}", base.bracketed(precedence::ATOM), power.bracketed(precedence::NEGATE))
            }
            Self::Binary(operator, left, right) => {
                let level = operator.precedence();
                let left = left.bracketed(level + u8::from(level == precedence::COMPARE));
                write!(f, "{left} {} {}", operator.symbol(), right.bracketed(level + 1))
            }
            Self::In(value, members) => {
                write!(f, "{} in [{}]", value.bracketed(precedence::ADD), commas(members))
            }
            Self::Call(function, arguments) => write!(f, "{}({})", function.name(), commas(arguments)),
            Self::Shift(Shift::Diff, inner, 1) => write!(f, "diff({inner})"),
            Self::Shift(shift, inner, periods) => {
                write!(f, "{}({inner}, {periods})", Shift::ALL[*shift as usize].1)
            }
            Self::Aggregate(aggregate) => aggregate.fmt(f),
        }
    }
}

impl Display for Aggregate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut parts: Vec<String> = self.arguments.iter().map(Expr::to_string).collect();
        parts.extend(self.parameter.map(shortest));
        if !self.by.is_empty() {
            parts.push(format!("by = [{}]", commas(self.by.iter().map(|column| name(column)))));
        }
        parts.extend(self.only.as_ref().map(|only| format!("where = {only}")));
        parts.extend((self.quantile_type == QuantileType::Interpolated).then(|| "type = 7".to_owned()));
        write!(f, "{}({})", Statistic::ALL[self.statistic as usize].1, parts.join(", "))
    }
}
