//! The expression language: vectorised over columns, with calendar lags and grouped statistics.

mod aggregate;
mod eval;
mod formula;
mod lexer;
mod parser;
mod print;
mod statistics;
mod tiles;

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use aggregate::{Aggregate, Statistic};
pub use eval::Evaluator;
pub use formula::{Factor, Formula, Grouping, Lags, Term, Terms};
pub use statistics::Statistics;

use crate::error::Result;

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Number(f64),
    Text(String),
    /// The bare word `missing`.
    Missing,
    Column(String),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    In(Box<Expr>, Vec<Expr>),
    /// A function of each row alone.
    Call(Function, Vec<Expr>),
    /// `lag`, `lead` or `diff`, over so many calendar periods.
    Shift(Shift, Box<Expr>, i64),
    Aggregate(Box<Aggregate>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
}

/// How tightly each form binds, loosest first.
mod precedence {
    pub const OR: u8 = 1;
    pub const AND: u8 = 2;
    pub const NOT: u8 = 3;
    pub const COMPARE: u8 = 4;
    pub const ADD: u8 = 5;
    pub const MULTIPLY: u8 = 6;
    pub const NEGATE: u8 = 7;
    pub const POWER: u8 = 8;
    pub const ATOM: u8 = 9;
}

impl Operator {
    const ALL: [(Self, &'static str, u8); 14] = [
        (Self::Or, "or", precedence::OR),
        (Self::And, "and", precedence::AND),
        (Self::Equal, "==", precedence::COMPARE),
        (Self::NotEqual, "!=", precedence::COMPARE),
        (Self::Less, "<", precedence::COMPARE),
        (Self::LessOrEqual, "<=", precedence::COMPARE),
        (Self::Greater, ">", precedence::COMPARE),
        (Self::GreaterOrEqual, ">=", precedence::COMPARE),
        (Self::Add, "+", precedence::ADD),
        (Self::Subtract, "-", precedence::ADD),
        (Self::Multiply, "*", precedence::MULTIPLY),
        (Self::Divide, "/", precedence::MULTIPLY),
        (Self::Modulo, "%", precedence::MULTIPLY),
        (Self::Power, "^", precedence::POWER),
    ];

    fn symbol(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    fn precedence(self) -> u8 {
        Self::ALL[self as usize].2
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Log,
    Exp,
    Sqrt,
    Abs,
    Floor,
    Ceil,
    Round,
    Min,
    Max,
    If,
    Missing,
    Coalesce,
    Before,
    After,
    Number,
}

impl Function {
    /// Each with its name and the least and the most arguments that it takes.
    const ALL: [(Self, &'static str, usize, usize); 15] = [
        (Self::Log, "log", 1, 1),
        (Self::Exp, "exp", 1, 1),
        (Self::Sqrt, "sqrt", 1, 1),
        (Self::Abs, "abs", 1, 1),
        (Self::Floor, "floor", 1, 1),
        (Self::Ceil, "ceil", 1, 1),
        (Self::Round, "round", 1, 1),
        (Self::Min, "min", 2, usize::MAX),
        (Self::Max, "max", 2, usize::MAX),
        (Self::If, "if", 3, 3),
        (Self::Missing, "missing", 1, usize::MAX),
        (Self::Coalesce, "coalesce", 2, usize::MAX),
        (Self::Before, "before", 2, 2),
        (Self::After, "after", 2, 2),
        (Self::Number, "number", 1, 1),
    ];

    fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shift {
    Lag,
    Lead,
    Diff,
}

impl Shift {
    const ALL: [(Self, &'static str); 3] = [(Self::Lag, "lag"), (Self::Lead, "lead"), (Self::Diff, "diff")];
}

impl Expr {
    pub fn parse(text: &str) -> Result<Self> {
        parser::Parser::new(text)?.whole(parser::Parser::expression)
    }

    pub fn binary(operator: Operator, left: Self, right: Self) -> Self {
        Self::Binary(operator, Box::new(left), Box::new(right))
    }

    /// This expression so many periods earlier, or later if `lag` is negative.
    pub fn lagged(self, lag: i64) -> Self {
        match lag {
            0 => self,
            1.. => Self::Shift(Shift::Lag, Box::new(self), lag),
            _ => Self::Shift(Shift::Lead, Box::new(self), -lag),
        }
    }

    /// The same, with each outermost part that has one of `names` as its label made a column of that name.
    pub fn with_parts_as_columns(mut self, names: &[String]) -> Self {
        if self.constant().is_none() && names.contains(&self.label()) {
            return Self::Column(self.label());
        }
        for child in self.children_mut() {
            *child = std::mem::replace(child, Self::Missing).with_parts_as_columns(names);
        }
        self
    }

    /// `mean(argument, by = [..])`.
    pub fn mean(argument: Self, by: &[String]) -> Self {
        Self::Aggregate(Box::new(Aggregate {
            statistic: Statistic::Mean,
            arguments: vec![argument],
            parameter: None,
            by: by.to_vec(),
            only: None,
            quantile_type: Default::default(),
        }))
    }

    /// How a result names this expression: a column by its plain name, anything else in canonical spelling.
    pub fn label(&self) -> String {
        match self {
            Self::Column(name) => name.clone(),
            other => other.to_string(),
        }
    }

    fn children(&self) -> Vec<&Self> {
        match self {
            Self::Number(_) | Self::Text(_) | Self::Missing | Self::Column(_) => Vec::new(),
            Self::Negate(inner) | Self::Not(inner) | Self::Shift(_, inner, _) | Self::In(inner, _) => {
                vec![inner]
            }
            Self::Binary(_, left, right) => vec![left, right],
            Self::Call(_, arguments) => arguments.iter().collect(),
            Self::Aggregate(aggregate) => aggregate.arguments.iter().chain(&aggregate.only).collect(),
        }
    }

    fn children_mut(&mut self) -> Vec<&mut Self> {
        match self {
            Self::Number(_) | Self::Text(_) | Self::Missing | Self::Column(_) => Vec::new(),
            Self::Negate(inner) | Self::Not(inner) | Self::Shift(_, inner, _) | Self::In(inner, _) => {
                vec![inner]
            }
            Self::Binary(_, left, right) => vec![left, right],
            Self::Call(_, arguments) => arguments.iter_mut().collect(),
            Self::Aggregate(aggregate) => aggregate.arguments.iter_mut().chain(&mut aggregate.only).collect(),
        }
    }

    /// Visits this expression and everything in it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.children().into_iter().for_each(|child| child.walk(visit));
    }

    /// The columns that evaluation reads, besides the panel's id and time.
    pub fn columns(&self) -> Vec<&String> {
        let mut names = Vec::new();
        self.walk(&mut |expr| match expr {
            Self::Column(name) => names.push(name),
            Self::Aggregate(aggregate) => names.extend(&aggregate.by),
            _ => {}
        });
        names
    }

    pub fn needs_panel(&self) -> bool {
        let mut found = false;
        self.walk(&mut |expr| found |= matches!(expr, Self::Shift(..)));
        found
    }
}

/// Makes a type a setting that is written as text. It enters cache keys in its canonical spelling, so that
/// layout inside it does not.
macro_rules! text_setting {
    ($type:ty, $name:literal, $expecting:literal, $json_type:tt) => {
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                crate::error::parse_setting(deserializer, $expecting, Self::parse)
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                $name.into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": $json_type })
            }
        }
    };
}

text_setting!(Expr, "expression", "an expression in quotes", ["string", "number", "boolean"]);
text_setting!(Formula, "formula", "a formula in quotes", "string");
text_setting!(Terms, "terms", "terms in quotes", "string");
text_setting!(Grouping, "grouping", "a column's name in quotes", "string");
text_setting!(Lags, "lags", "lags in quotes, such as \"lag(x, 2:)\"", "string");

#[cfg(test)]
mod tests;
