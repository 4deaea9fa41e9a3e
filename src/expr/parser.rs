//! Tokens to an expression, by precedence climbing.

use super::lexer::{Token, tokens};
use super::{Aggregate, Expr, Function, Operator, Shift, Statistic, precedence};
use crate::error::{Error, Result, counted, fail};
use crate::numerics::quantile::QuantileType;

const MAX_DEPTH: usize = 64;
const MAX_PERIODS: f64 = 10_000.0;

pub struct Parser<'a> {
    tokens: Vec<(Token<'a>, &'a str)>,
    next: usize,
    depth: usize,
}

/// The arguments of a call.
#[derive(Default)]
struct Arguments {
    positional: Vec<Expr>,
    by: Vec<String>,
    only: Option<Expr>,
    quantile_type: Option<QuantileType>,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Result<Self> {
        Ok(Self { tokens: tokens(text)?, next: 0, depth: 0 })
    }

    /// Applies `rule`, which must use up the text.
    pub fn whole<T>(mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let parsed = rule(&mut self)?;
        if self.peek(0).is_some() { Err(self.expected("an operator or the end")) } else { Ok(parsed) }
    }

    pub fn peek(&self, ahead: usize) -> Option<&Token<'a>> {
        self.tokens.get(self.next + ahead).map(|(token, _)| token)
    }

    pub fn advance(&mut self, tokens: usize) {
        self.next += tokens;
    }

    pub fn is_at(&self, ahead: usize, symbol: &str) -> bool {
        self.peek(ahead) == Some(&Token::Symbol(symbol))
    }

    pub fn eat(&mut self, symbol: &str) -> bool {
        let found = self.is_at(0, symbol);
        self.advance(usize::from(found));
        found
    }

    pub fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    pub fn expected(&self, what: &str) -> Error {
        let Some(&(_, found)) = self.tokens.get(self.next) else {
            return Error::new(format!("expected {what}, but the expression ends")).remedy("complete it");
        };
        let remedy = match found {
            "=" => "write `==` to compare",
            "|" => "write `or`",
            "*" => "write `^` for a power",
            "~" => "write `not`, or `!=` for unequal",
            "," => "write decimals with a point, and numbers without separators",
            _ => "check the operators and brackets, and put a column name with spaces in backticks",
        };
        Error::new(format!("expected {what}, found `{found}`")).remedy(remedy).word(found)
    }

    pub fn expression(&mut self) -> Result<Expr> {
        self.binding(precedence::OR)
    }

    /// Applies a rule that may call itself, within the limit on depth.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            fail!("this expression nests more than {MAX_DEPTH} deep"; "split it into several derived columns");
        }
        self.depth += 1;
        let parsed = rule(self);
        self.depth -= 1;
        parsed
    }

    /// Applies a rule, and goes back if it does not fit.
    pub fn attempt<T>(&mut self, rule: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let start = self.next;
        let parsed = rule(self);
        self.next = if parsed.is_some() { self.next } else { start };
        parsed
    }

    /// Passes `name(`, if that comes next.
    pub fn eat_call(&mut self, name: &str) -> bool {
        let found = self.peek(0) == Some(&Token::Name(name)) && self.is_at(1, "(");
        self.advance(if found { 2 } else { 0 });
        found
    }

    /// An expression whose operators bind at least as tightly as `least`.
    pub fn binding(&mut self, least: u8) -> Result<Expr> {
        self.nested(|parser| parser.operations(least))
    }

    fn operations(&mut self, least: u8) -> Result<Expr> {
        let mut left = self.prefixed(least)?;
        // The right side of the last comparison: a < b < c means a < b and b < c.
        let mut compared: Option<Expr> = None;
        loop {
            if least <= precedence::COMPARE
                && (self.is_at(0, "in") || (self.is_at(0, "not") && self.is_at(1, "in")))
            {
                (left, compared) = (self.membership(left)?, None);
                continue;
            }
            let next =
                Operator::ALL.iter().find(|(_, symbol, level)| *level >= least && self.is_at(0, symbol));
            let Some(&(operator, _, level)) = next else { break };
            self.advance(1);
            let right =
                self.binding(if operator == Operator::Power { precedence::NEGATE } else { level + 1 })?;
            let middle = compared.take().filter(|_| level == precedence::COMPARE);
            if level == precedence::COMPARE {
                if left == Expr::Missing || right == Expr::Missing {
                    return Err(
                        Error::new("a comparison with `missing` is never true").remedy("write missing(x)")
                    );
                }
                compared = Some(right.clone());
            }
            left = match middle {
                Some(middle) if size(&middle) > 200 => {
                    fail!("the middle of this chained comparison is too long"; "derive it as a column first")
                }
                Some(middle) => Expr::binary(Operator::And, left, Expr::binary(operator, middle, right)),
                None => Expr::binary(operator, left, right),
            };
        }
        Ok(left)
    }

    fn prefixed(&mut self, least: u8) -> Result<Expr> {
        if least <= precedence::NOT && self.eat("not") {
            return Ok(Expr::Not(Box::new(self.binding(precedence::NOT)?)));
        }
        if self.eat("-") {
            return Ok(match self.binding(precedence::NEGATE)? {
                Expr::Number(x) => Expr::Number(0.0 - x),
                other => Expr::Negate(Box::new(other)),
            });
        }
        self.atom()
    }

    fn membership(&mut self, value: Expr) -> Result<Expr> {
        let negated = self.eat("not");
        self.advance(1);
        self.expect("[")?;
        let members = self.list("]", |parser| match parser.binding(precedence::NEGATE)? {
            literal @ (Expr::Number(_) | Expr::Text(_)) => Ok(literal),
            other => fail!("`{other}` cannot be in the list after `in`"; "list numbers, or text in 'quotes'"),
        })?;
        let test = Expr::In(Box::new(value), members);
        Ok(if negated { Expr::Not(Box::new(test)) } else { test })
    }

    /// Items with commas between them, and then `close`.
    fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.is_at(0, close) && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    pub fn atom(&mut self) -> Result<Expr> {
        if self.eat("(") {
            let inner = self.expression()?;
            return self.expect(")").map(|()| inner);
        }
        let atom = match self.peek(0) {
            Some(&Token::Name(name)) if self.is_at(1, "(") => {
                self.advance(2);
                let arguments = self.arguments()?;
                return call(name, arguments).map_err(|error| error.word(name));
            }
            Some(Token::Number(x)) => Expr::Number(*x),
            Some(Token::Text(text)) => Expr::Text((*text).to_owned()),
            Some(Token::Name("true")) => Expr::Number(1.0),
            Some(Token::Name("false")) => Expr::Number(0.0),
            Some(Token::Name("missing")) => Expr::Missing,
            Some(Token::Name(name) | Token::Quoted(name)) => Expr::Column((*name).to_owned()),
            _ => return Err(self.expected("a column, a number or a function")),
        };
        self.advance(1);
        Ok(atom)
    }

    fn arguments(&mut self) -> Result<Arguments> {
        let mut arguments = Arguments::default();
        let mut named = Vec::new();
        self.list(")", |parser| {
            let (Some(&Token::Name(name)), true) = (parser.peek(0), parser.is_at(1, "=")) else {
                return parser.expression().map(|argument| arguments.positional.push(argument));
            };
            parser.advance(2);
            if named.contains(&name) {
                fail!("`{name}` is given twice"; "give it once");
            }
            named.push(name);
            match name {
                "by" if parser.eat("[") => arguments.by = parser.list("]", Self::column_name)?,
                "by" => arguments.by = vec![parser.column_name()?],
                "where" => arguments.only = Some(parser.expression()?),
                "type" => {
                    let method = parser.expression()?.constant().and_then(QuantileType::numbered);
                    arguments.quantile_type =
                        Some(method.ok_or_else(|| {
                            Error::new("`type` must be 2 (Stata's) or 7 (R's)").word("type")
                        })?);
                }
                _ => return Err(Error::unknown("argument", name, ["by", "where", "type"])),
            }
            Ok(())
        })?;
        Ok(arguments)
    }

    pub fn column_name(&mut self) -> Result<String> {
        let Some(&(Token::Name(name) | Token::Quoted(name) | Token::Text(name))) = self.peek(0) else {
            return Err(self.expected("a column's name"));
        };
        self.advance(1);
        Ok(name.to_owned())
    }
}

fn size(expr: &Expr) -> usize {
    let mut nodes = 0;
    expr.walk(&mut |_| nodes += 1);
    nodes
}

/// A constant number of periods.
pub fn periods(expr: &Expr) -> Result<i64> {
    match expr.constant() {
        Some(periods) if periods.fract() == 0.0 && periods.abs() <= MAX_PERIODS => Ok(periods as i64),
        _ => {
            fail!("`{expr}` is not a number of periods"; "write a whole number up to {MAX_PERIODS}, as in lag(x, 2)")
        }
    }
}

fn call(name: &str, arguments: Arguments) -> Result<Expr> {
    let Arguments { mut positional, by, only, quantile_type } = arguments;
    let given = positional.len();
    let check_count = |least: usize, most: usize| {
        let wanted = match most - least {
            0 => counted(least, "argument"),
            1 => format!("{least} or {most} arguments"),
            _ => format!("at least {}", counted(least, "argument")),
        };
        if (least..=most).contains(&given) { Ok(()) } else { fail!("`{name}` takes {wanted}, not {given}") }
    };
    let function = Function::ALL.iter().find(|function| function.1 == name);
    let statistic = Statistic::ALL.iter().find(|statistic| statistic.1 == name);
    let shift = Shift::ALL.iter().find(|shift| shift.1 == name);
    // `min` and `max` are statistics of one argument, and functions of several.
    if let Some(&(statistic, _, least, most)) = statistic.filter(|_| function.is_none() || given == 1) {
        check_count(least, most)?;
        return Aggregate::new(statistic, positional, by, only, quantile_type)
            .map(|a| Expr::Aggregate(Box::new(a)));
    }
    let expr = if let Some(&(function, _, least, most)) = function {
        check_count(least, most)?;
        Expr::Call(function, positional)
    } else if let Some(&(shift, _)) = shift {
        check_count(1, 2)?;
        let periods = positional.get(1).map_or(Ok(1), periods)?;
        Expr::Shift(shift, Box::new(positional.swap_remove(0)), periods)
    } else if name == "I" && given == 1 {
        // R's way to shield arithmetic from a formula.
        positional.swap_remove(0)
    } else if name == "ln" {
        fail!("unknown function `ln`"; "did you mean `log`? It is the natural logarithm");
    } else {
        let functions =
            Function::ALL.iter().map(|function| function.1).filter(|name| !["min", "max"].contains(name));
        let others =
            Shift::ALL.iter().map(|shift| shift.1).chain(Statistic::ALL.iter().map(|statistic| statistic.1));
        return Err(Error::unknown("function", name, functions.chain(others)));
    };
    if !by.is_empty() || only.is_some() || quantile_type.is_some() {
        fail!("`{name}` takes no named arguments here"; "`by` and `where` belong to statistics such as mean(x)");
    }
    Ok(expr)
}
