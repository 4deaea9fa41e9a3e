//! Formulas, as in fixest: `y ~ x + lag(x, 1:2) + i(g, ref = 1) + a:b + a*b | fe1 + fe2^fe3`.

use std::fmt;

use super::lexer::Token;
use super::parser::{Parser, periods};
use super::{Expr, Operator, Shift, precedence};
use crate::error::{Error, Result, fail};

const MAX_TERMS: usize = 2000;

#[derive(Clone, Debug, PartialEq)]
pub struct Factor {
    pub expr: Expr,
    /// It was written in `i()`. Text is categorical in any case.
    pub is_categorical: bool,
    /// The level that gets no dummy.
    pub reference: Option<Expr>,
}

/// A product of factors.
#[derive(Clone, Debug)]
pub struct Term(pub Vec<Factor>);

/// Terms with `+` between them.
#[derive(Clone, Debug, Default)]
pub struct Terms(pub Vec<Term>);

/// The groups that several columns make together: `sector^year`.
#[derive(Clone, Debug, PartialEq)]
pub struct Grouping(pub Vec<Expr>);

/// `lag(x, 2:4)`, or `lag(x, 2:)` for all deeper lags.
#[derive(Clone, Debug)]
pub struct Lags {
    pub expr: Expr,
    pub first: i64,
    pub last: Option<i64>,
}

#[derive(Clone, Debug)]
pub struct Formula {
    pub outcome: Expr,
    pub terms: Terms,
    pub has_constant: bool,
    pub effects: Vec<Grouping>,
}

impl Term {
    fn of(expr: Expr) -> Self {
        Self(vec![Factor { expr, is_categorical: false, reference: None }])
    }

    /// Whether it has these factors, in any order.
    pub fn has_factors(&self, factors: &[&Factor]) -> bool {
        self.0.len() == factors.len()
            && factors.iter().all(|factor| {
                self.0
                    .iter()
                    .any(|own| own.expr == factor.expr && own.is_categorical == factor.is_categorical)
            })
    }

    /// The name of its coefficient, if no factor is categorical.
    pub fn label(&self) -> String {
        self.0.iter().map(|factor| factor.expr.label()).collect::<Vec<_>>().join(":")
    }
}

impl Terms {
    pub fn parse(text: &str) -> Result<Self> {
        Parser::new(text)?.whole(|parser| parser.sum(&mut None))
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.0.iter().flat_map(|term| &term.0).map(|factor| &factor.expr)
    }

    fn add(&mut self, more: Self) -> Result<()> {
        for term in more.0 {
            if !self.0.iter().any(|known| known.has_factors(&term.0.iter().collect::<Vec<_>>())) {
                self.0.push(term);
            }
            check_size(self.0.len())?;
        }
        Ok(())
    }

    /// Every term of these with every term of `other`. As in R, a factor with itself is only that factor.
    fn interact(&self, other: &Self) -> Result<Self> {
        check_size(self.0.len() * other.0.len())?;
        let product = |a: &Term, b: &Term| {
            Term(a.0.iter().chain(b.0.iter().filter(|factor| !a.0.contains(factor))).cloned().collect())
        };
        Ok(Self(self.0.iter().flat_map(|a| other.0.iter().map(move |b| product(a, b))).collect()))
    }
}

fn check_size(terms: usize) -> Result<()> {
    if terms > MAX_TERMS {
        fail!("this formula expands to more than {MAX_TERMS} terms"; "use fewer lags or interactions");
    }
    Ok(())
}

impl Formula {
    pub fn parse(text: &str) -> Result<Self> {
        Parser::new(text)?.whole(|parser| {
            let outcome = parser.expression()?;
            if !parser.eat("~") {
                return Err(parser.expected("`~`").remedy("write a formula like y ~ x + z | firm + year"));
            }
            let mut constant = Some(true);
            let terms = parser.sum(&mut constant)?;
            let mut effects = Vec::new();
            while parser.eat(if effects.is_empty() { "|" } else { "+" }) {
                let effect = parser.grouping()?;
                effects.extend((!effects.contains(&effect)).then_some(effect));
            }
            if parser.is_at(0, "|") || parser.is_at(0, "~") {
                fail!("a formula has no part for instruments"; "use the `gmm` kind");
            }
            Ok(Self { outcome, terms, has_constant: constant == Some(true) && effects.is_empty(), effects })
        })
    }

    /// Everything that has to be evaluated, but for the outcome.
    pub fn right_side(&self) -> impl Iterator<Item = &Expr> {
        self.terms.expressions().chain(self.effects.iter().flat_map(|effect| &effect.0))
    }
}

impl Grouping {
    pub fn parse(text: &str) -> Result<Self> {
        Parser::new(text)?.whole(Parser::grouping)
    }
}

impl Lags {
    pub fn parse(text: &str) -> Result<Self> {
        Parser::new(text)?.whole(|parser| match parser.lags()? {
            Some(lags) => Ok(lags),
            None => match parser.expression()? {
                Expr::Shift(Shift::Lag, expr, lag) => Ok(Self { expr: *expr, first: lag, last: Some(lag) }),
                other => fail!("`{other}` names no lags"; "write lag({other}, 2:) for all from the second on, or lag({other}, 2:4)"),
            },
        })
    }
}

impl Parser<'_> {
    /// `constant` is `Some` where `0`, `1` and `- 1` may switch the constant.
    fn sum(&mut self, constant: &mut Option<bool>) -> Result<Terms> {
        let mut terms = Terms::default();
        let mut is_negative = self.eat("-");
        loop {
            let stands_alone =
                ["+", "-", "|"].iter().any(|symbol| self.is_at(1, symbol)) || self.peek(1).is_none();
            match (self.peek(0), &mut *constant) {
                (Some(&Token::Number(x @ (0.0 | 1.0))), Some(constant)) if stands_alone => {
                    *constant = (x == 1.0) != is_negative;
                    self.advance(1);
                }
                _ if is_negative => {
                    return Err(Error::new("in a formula, `-` only removes the constant, as in `- 1`")
                        .remedy("write a difference as I(a - b)")
                        .word("-"));
                }
                _ => terms.add(self.product()?)?,
            }
            is_negative = self.eat("-");
            if !is_negative && !self.eat("+") {
                return Ok(terms);
            }
        }
    }

    /// `a*b` is `a + b + a:b`.
    fn product(&mut self) -> Result<Terms> {
        let mut terms = self.interaction()?;
        while self.eat("*") {
            let other = self.interaction()?;
            let both = terms.interact(&other)?;
            terms.add(other).and_then(|()| terms.add(both))?;
        }
        Ok(terms)
    }

    fn interaction(&mut self) -> Result<Terms> {
        let mut terms = self.nested(Self::factor)?;
        while self.eat(":") {
            terms = terms.interact(&self.nested(Self::factor)?)?;
        }
        Ok(terms)
    }

    fn factor(&mut self) -> Result<Terms> {
        // As in R, brackets group terms; but around anything else, such as (x > 0), they hold an expression.
        let group = self.attempt(|parser| {
            let terms = parser.expect("(").and_then(|()| parser.sum(&mut None)).ok()?;
            Some(terms).filter(|_| parser.eat(")") && !parser.is_at(0, "/") && !parser.is_at(0, "^"))
        });
        if let Some(terms) = group {
            return Ok(terms);
        }
        if let Some(Lags { expr, first, last }) = self.lags()? {
            let Some(last) = last else {
                fail!("the lags of `{expr}` have no end"; "name the last, as in lag({expr}, 1:2)")
            };
            check_size((last - first) as usize)?;
            return Ok(Terms((first..=last).map(|lag| Term::of(expr.clone().lagged(lag))).collect()));
        }
        if self.eat_call("i") {
            return self.categorical();
        }
        let mut expr = match self.eat_call("I") {
            true => self.expression().and_then(|expr| self.expect(")").map(|()| expr))?,
            false => self.binding(precedence::POWER)?,
        };
        while self.eat("/") {
            expr = Expr::binary(Operator::Divide, expr, self.binding(precedence::POWER)?);
        }
        if expr.constant().is_some() {
            fail!("`{expr}` is a number, not a term"; "in a formula `*` and `+` combine terms: write arithmetic inside I(), as in I(2 * x)");
        }
        Ok(Terms(vec![Term::of(expr)]))
    }

    /// The rest of `i(g)`, `i(g, x)` or `i(g, ref = level)`. `i(a^b)` has a level for each pair.
    fn categorical(&mut self) -> Result<Terms> {
        let columns = self.attempt(|parser| {
            parser.grouping().ok().filter(|_| parser.is_at(0, ",") || parser.is_at(0, ")"))
        });
        let columns =
            columns.map_or_else(|| self.expression().map(|expr| vec![expr]), |grouping| Ok(grouping.0))?;
        let mut term = Term(
            columns.into_iter().map(|expr| Factor { expr, is_categorical: true, reference: None }).collect(),
        );
        while self.eat(",") {
            match (self.peek(0), self.is_at(1, "=")) {
                (Some(Token::Name("ref")), true) => {
                    self.advance(2);
                    let level @ (Expr::Number(_) | Expr::Text(_)) = self.expression()? else {
                        return Err(Error::new("`ref` must be a level")
                            .remedy("write a number, or text in 'quotes'")
                            .word("ref"));
                    };
                    term.0[0].reference = Some(level);
                }
                (Some(Token::Name(name)), true) => return Err(Error::unknown("argument", name, ["ref"])),
                _ => term.0.extend(Term::of(self.expression()?).0),
            }
        }
        self.expect(")").map(|()| Terms(vec![term]))
    }

    fn grouping(&mut self) -> Result<Grouping> {
        let mut columns = vec![self.atom()?];
        while self.eat("^") {
            columns.push(self.atom()?);
        }
        Ok(Grouping(columns))
    }

    /// `lag(x, first:last)`, if that is what comes next.
    fn lags(&mut self) -> Result<Option<Lags>> {
        let start = self.attempt(|parser| {
            let expr = parser.eat_call("lag").then(|| parser.expression().ok())??;
            let first = parser.eat(",").then(|| parser.expression().ok())??;
            parser.eat(":").then_some((expr, first))
        });
        let Some((expr, first)) = start else { return Ok(None) };
        let first = periods(&first)?;
        let last = if self.is_at(0, ")") { None } else { Some(periods(&self.expression()?)?) };
        if last.is_some_and(|last| last < first) {
            fail!("the lags of `{expr}` run backwards"; "put the nearer lag first, as in 1:3");
        }
        self.expect(")").map(|()| Some(Lags { expr, first, last }))
    }
}

fn joined<T: fmt::Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl fmt::Display for Factor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.reference, self.is_categorical) {
            (Some(level), _) => write!(f, "i({}, ref = {level})", self.expr.bracketed(precedence::ATOM)),
            (None, true) => write!(f, "i({})", self.expr.bracketed(precedence::ATOM)),
            _ if self.expr.precedence() == precedence::ATOM => self.expr.fmt(f),
            _ => write!(f, "I({})", self.expr),
        }
    }
}

impl fmt::Display for Terms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&joined(self.0.iter().map(|term| joined(&term.0, ":")), " + "))
    }
}

impl fmt::Display for Grouping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&joined(self.0.iter().map(|expr| expr.bracketed(precedence::ATOM)), "^"))
    }
}

impl fmt::Display for Lags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "lag({}, {}:{})", self.expr, self.first, joined(self.last, ""))
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let constant = if self.has_constant || !self.effects.is_empty() { "1" } else { "0" };
        let parts = [
            self.terms.to_string(),
            if self.terms.0.is_empty() || constant == "0" { constant.to_owned() } else { String::new() },
        ];
        write!(f, "{} ~ {}", self.outcome, joined(parts.iter().filter(|part| !part.is_empty()), " + "))?;
        if self.effects.is_empty() { Ok(()) } else { write!(f, " | {}", joined(&self.effects, " + ")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_expand_as_in_fixest() {
        for (text, expanded) in [
            ("y~x+lag(x,1:2)+x|a+b^c", "y ~ x + lag(x, 1) + lag(x, 2) | a + b^c"),
            ("log(y) - z ~ a*b - 1", "log(y) - z ~ a + b + a:b + 0"),
            ("y ~ (a + b):c + c:a", "y ~ a:c + b:c"),
            (
                "y ~ (a + b) / c + (x > 0) + x^2 + I(a * b)",
                "y ~ I((a + b) / c) + I(x > 0) + I(x^2) + I(a * b)",
            ),
            ("y ~ i(g, x, ref = 'a') + i(s^t) + i(x > 0)", "y ~ i(g, ref = 'a'):x + i(s):i(t) + i((x > 0))"),
            (
                "y ~ lag(log(k), 0:1) * i + lag(w)",
                "y ~ log(k) + lag(log(k), 1) + i + log(k):i + lag(log(k), 1):i + lag(w, 1)",
            ),
            ("y ~ 1 | firm", "y ~ 1 | firm"),
        ] {
            assert_eq!(Formula::parse(text).unwrap().to_string(), expanded);
            assert_eq!(Formula::parse(expanded).unwrap().to_string(), expanded);
        }
    }

    #[test]
    fn a_constant_or_a_repeated_slope_is_a_factor() {
        for (text, factors) in [("i(g, 2)", 2), ("i(g, x, x)", 3), ("lag(2, 0:1)", 1)] {
            assert_eq!(Terms::parse(text).unwrap().0[0].0.len(), factors, "{text}");
        }
    }

    #[test]
    fn errors_say_what_to_write() {
        for (text, expected) in [
            ("y = x", "y ~ x + z"),
            ("y ~ a - b", "I(a - b)"),
            ("y ~ 2 * x", "I(2 * x)"),
            ("y ~ lag(x, 1:)", "have no end"),
            ("y ~ lag(x, 3:1)", "backwards"),
            ("y ~ x | f | a ~ z", "`gmm`"),
            ("y ~ lag(a, 1:99):lag(b, 1:99)", "more than 2000 terms"),
            (&format!("y ~ {}", "(".repeat(900)), "nests more than"),
        ] {
            let error = Formula::parse(text).unwrap_err().to_string();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }
}
