//! Pest's matches to operands, and to the flat runs of them that `precedence` shapes into trees.

use super::errors;
use super::grammar::{Pair, Rule};
use super::parser::Reader;
use super::precedence::{self, MAX_TREE_DEPTH, Token};
use super::statements::{Parts, Read};
use super::tree::{Expr, ExprKind, Generator, Infix, Item, Number, Unit};

impl Reader<'_> {
    pub fn expression(&self, pair: Pair<'_>) -> Read<Expr> {
        self.nested_expression(pair, 0)
    }

    fn nested_expression(&self, pair: Pair<'_>, depth: usize) -> Read<Expr> {
        let mut tokens = Vec::new();
        let mut suffixes = 0;
        for part in pair.into_inner() {
            let span = self.span(&part);
            let is_suffix = matches!(part.as_rule(), Rule::indices | Rule::field);
            suffixes = if is_suffix { suffixes + 1 } else { 0 };
            if depth + suffixes > MAX_TREE_DEPTH {
                return Err(errors::too_deep(span));
            }
            let token = match part.as_rule() {
                Rule::negate => Token::Negate(span),
                Rule::kw_not => Token::Not(span),
                Rule::operator | Rule::kw_step => Token::Infix(infix(part.as_str()), span),
                Rule::condition => {
                    let parts = &mut Parts::of(part);
                    let condition = self.nested_expression(parts.required(Rule::expression), depth + 1)?;
                    Token::If(
                        span,
                        Box::new((condition, self.nested_expression(parts.required(Rule::expression), depth + 1)?)),
                    )
                }
                Rule::indices | Rule::field => match tokens.pop() {
                    Some(Token::Operand(base)) => Token::Operand(self.suffixed(base, part, depth)?),
                    _ => unreachable!("a suffix follows an operand"),
                },
                _ => Token::Operand(self.operand(part, depth)?),
            };
            tokens.push(token);
        }
        precedence::shape(tokens, self.units, depth)
    }

    pub fn operand(&self, pair: Pair<'_>, depth: usize) -> Read<Expr> {
        let (span, rule, written) = (self.span(&pair), pair.as_rule(), pair.as_str());
        let parts = &mut Parts::of(pair);
        let kind = match rule {
            Rule::kw_true => ExprKind::Boolean(true),
            Rule::kw_false => ExprKind::Boolean(false),
            Rule::kw_rest => ExprKind::Rest,
            Rule::text => ExprKind::Text(written.trim_matches('"').to_owned()),
            Rule::quantity => ExprKind::Number(Box::new(Number {
                digits: parts.required(Rule::number).as_str().into(),
                percent: parts.has(Rule::percent),
                unit: parts.optional(Rule::unit).map(|word| Unit { word: self.name(&word), per: false, power: 1.0 }),
            })),
            Rule::named => {
                let name = self.name(&parts.required(Rule::name));
                if parts.has(Rule::open_paren) {
                    ExprKind::Call {
                        function: name,
                        arguments: parts.each(Rule::argument, |item| self.item(item, depth + 1))?,
                    }
                } else {
                    ExprKind::Name(name)
                }
            }
            Rule::group => {
                ExprKind::Group(Box::new(self.nested_expression(parts.required(Rule::expression), depth + 1)?))
            }
            Rule::list => ExprKind::List(parts.each(Rule::item, |item| self.item(item, depth + 1))?),
            Rule::map => ExprKind::Map(parts.each(Rule::entry, |item| self.item(item, depth + 1))?),
            other => unreachable!("{other:?} is not an operand"),
        };
        Ok(Expr { kind, span })
    }

    /// `a[i][j]` and `a[i, j]` are the same thing, so they get the same tree.
    fn suffixed(&self, base: Expr, suffix: Pair<'_>, depth: usize) -> Read<Expr> {
        let span = base.span.to(self.span(&suffix));
        if suffix.as_rule() == Rule::field {
            let (parts, base) = (&mut Parts::of(suffix), Box::new(base));
            let name = self.name(&parts.required(Rule::name));
            let arguments = parts.each(Rule::argument, |item| self.item(item, depth + 1))?;
            let kind = if parts.has(Rule::open_paren) {
                ExprKind::MemberCall { base, function: name, arguments }
            } else {
                ExprKind::Field { base, name }
            };
            return Ok(Expr { kind, span });
        }
        let (base, mut indices) = match base.kind {
            ExprKind::Index { base, indices } => (base, indices),
            _ => (Box::new(base), Vec::new()),
        };
        indices.extend(self.indices(suffix, depth + 1)?);
        Ok(Expr { kind: ExprKind::Index { base, indices }, span })
    }

    pub fn indices(&self, pair: Pair<'_>, depth: usize) -> Read<Vec<Expr>> {
        Parts::of(pair).each(Rule::expression, |index| self.nested_expression(index, depth))
    }

    pub fn item(&self, pair: Pair<'_>, depth: usize) -> Read<Item> {
        let parts = &mut Parts::of(pair);
        let mut values = parts.each(Rule::expression, |value| self.nested_expression(value, depth))?;
        let generators = self.generators(parts, depth)?;
        if parts.has(Rule::arrow) {
            let span = values[0].span.to(values[values.len() - 1].span);
            return Ok(Item { key: None, value: Expr { kind: ExprKind::Path(values), span }, generators });
        }
        let value = values.pop().expect("an item has a value");
        Ok(Item { key: values.pop(), value, generators })
    }

    pub fn generators(&self, parts: &mut Parts<'_>, depth: usize) -> Read<Vec<Generator>> {
        parts.each(Rule::generator, |generator| {
            let parts = &mut Parts::of(generator);
            Ok(Generator {
                variable: self.name(&parts.required(Rule::name)),
                values: self.nested_expression(parts.required(Rule::expression), depth + 1)?,
                filter: parts
                    .optional(Rule::expression)
                    .map(|filter| self.nested_expression(filter, depth + 1))
                    .transpose()?,
            })
        })
    }
}

fn infix(written: &str) -> Infix {
    match written {
        "or" => Infix::Or,
        "and" => Infix::And,
        "==" => Infix::Equal,
        "!=" => Infix::NotEqual,
        "<" => Infix::Less,
        "<=" => Infix::LessOrEqual,
        ">" => Infix::Greater,
        ">=" => Infix::GreaterOrEqual,
        ".." => Infix::Range,
        "step" => Infix::Step,
        "+" => Infix::Add,
        "-" => Infix::Subtract,
        "*" => Infix::Multiply,
        "/" => Infix::Divide,
        "^" => Infix::Power,
        other => unreachable!("`{other}` is not an operator of the grammar"),
    }
}
