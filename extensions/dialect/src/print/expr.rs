//! Expressions: as text that parses back, and as IoTDB names their columns.

use std::fmt::{self, Display, Formatter};

use super::{double_quoted, flag, joined, string};
use crate::{Call, Case, Check, Expr, Literal, Operator, PathRef};

/// How tightly an operator binds, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Or,
    And,
    Not,
    Predicate,
    Sum,
    Product,
    Sign,
    Atom,
}

/// With the names of paths, it writes a column's name, in which every operation within another is
/// in parentheses. Otherwise it has them only where the text had to, so that it nests no deeper.
#[derive(Clone, Copy)]
struct Printer<'a>(Option<&'a dyn Fn(&PathRef) -> String>);

impl Expr {
    /// The name of the column, given the name of what each path stands for in it.
    pub fn column_name(&self, path_name: &dyn Fn(&PathRef) -> String) -> String {
        fmt::from_fn(|f| Printer(Some(path_name)).write(self, f)).to_string()
    }

    /// The text for a place where a lone constant would be read as a name.
    pub(super) fn as_subject(&self) -> impl Display {
        Printer(None).subject(self, Binding::Or)
    }

    fn binding(&self) -> Binding {
        match self {
            Self::Or(_) => Binding::Or,
            Self::And(_) => Binding::And,
            Self::Not(_) => Binding::Not,
            Self::Compare(..) | Self::Check { .. } => Binding::Predicate,
            Self::Arithmetic(Operator::Add | Operator::Subtract, _) => Binding::Sum,
            // As a factor it would be read as no more than a product.
            Self::Starred(_) => Binding::Sum,
            Self::Arithmetic(..) => Binding::Product,
            Self::Negative(_) => Binding::Sign,
            _ => Binding::Atom,
        }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Printer(None).write(self, f)
    }
}

impl<'a> Printer<'a> {
    fn enclosed(self, expr: &'a Expr, enclosed: bool) -> impl Display + 'a {
        fmt::from_fn(move |f| {
            f.write_str(flag(enclosed, "("))?;
            self.write(expr, f)?;
            f.write_str(flag(enclosed, ")"))
        })
    }

    fn is_looser(self, expr: &Expr, least: Binding) -> bool {
        let is_operand = self.0.is_some() && least > Binding::Or;
        expr.binding() < if is_operand { Binding::Sign } else { least }
    }

    /// An operand in a place that takes what binds at least this tightly.
    fn operand(self, expr: &'a Expr, least: Binding) -> impl Display + 'a {
        self.enclosed(expr, self.is_looser(expr, least))
    }

    fn subject(self, expr: &'a Expr, least: Binding) -> impl Display + 'a {
        let is_word = match expr {
            Expr::Literal(Literal::Number(number)) => !number.as_str().starts_with(['+', '-']),
            _ => matches!(expr, Expr::Literal(Literal::Null | Literal::Boolean(_))),
        };
        self.enclosed(expr, self.is_looser(expr, least) || (is_word && self.0.is_none()))
    }

    fn write(self, expr: &'a Expr, f: &mut Formatter<'_>) -> fmt::Result {
        use Binding::*;
        let each = |parts: &'a [Expr], least| parts.iter().map(move |it| self.operand(it, least));
        match expr {
            Expr::Path(path) => match self.0 {
                Some(name) => f.write_str(&name(path)),
                None => path.fmt(f),
            },
            Expr::Literal(literal) => literal.fmt(f),
            Expr::Time => f.write_str("time"),
            Expr::Moment(time) => time.fmt(f),
            Expr::Negative(inner) => {
                // `--` starts a comment, and `-1` is a constant.
                let is_constant = matches!(**inner, Expr::Literal(_) | Expr::Moment(_));
                f.write_str(if inner.binding() == Sign { "- " } else { "-" })?;
                self.enclosed(inner, is_constant || inner.binding() < Sign).fmt(f)
            }
            Expr::Arithmetic(operator, pair) => {
                let (left, right) =
                    if expr.binding() == Sum { (Sum, Product) } else { (Product, Sign) };
                self.operand(&pair[0], left).fmt(f)?;
                write!(f, " {} {}", operator.symbol(), self.operand(&pair[1], right))
            }
            Expr::Starred(starred) => f.write_str(&starred.text),
            Expr::Compare(comparison, pair) => {
                match pair[1] {
                    Expr::Literal(_) => self.subject(&pair[0], Sum).fmt(f),
                    _ => self.operand(&pair[0], Sum).fmt(f),
                }?;
                write!(f, " {comparison} {}", self.operand(&pair[1], Sum))
            }
            Expr::And(parts) => joined(each(parts, Not), " AND ").fmt(f),
            Expr::Or(parts) => joined(each(parts, And), " OR ").fmt(f),
            Expr::Not(inner) => write!(f, "NOT {}", self.operand(inner, Not)),
            Expr::Check { subject, negated, check } => {
                self.subject(subject, Sum).fmt(f)?;
                self.check(check, flag(*negated, "NOT "), f)
            }
            Expr::Case(case) => self.case(case, f),
            Expr::Call(call) => self.call(call, f),
        }
    }

    fn check(self, check: &'a Check, not: &str, f: &mut Formatter<'_>) -> fmt::Result {
        let operand = |expr| self.operand(expr, Binding::Sum);
        match check {
            Check::Null => write!(f, " IS {not}NULL"),
            Check::Between(bounds) => {
                write!(f, " {not}BETWEEN {} AND {}", operand(&bounds[0]), operand(&bounds[1]))
            }
            Check::In(members) => {
                write!(f, " {not}IN ({})", joined(members.iter().map(operand), ", "))
            }
            Check::Like(pattern) => write!(f, " {not}LIKE {pattern}"),
            Check::Regexp(pattern) => write!(f, " {not}REGEXP {pattern}"),
        }
    }

    fn case(self, case: &'a Case, f: &mut Formatter<'_>) -> fmt::Result {
        let any = |expr| self.operand(expr, Binding::Or);
        f.write_str("CASE")?;
        if let Some(subject) = &case.subject {
            // Before an operator, `case` is a name.
            let text = any(subject).to_string();
            let is_enclosed = text.starts_with(['+', '-', '*']) || text.starts_with("NOT ");
            write!(f, " {}{text}{}", flag(is_enclosed, "("), flag(is_enclosed, ")"))?;
        }
        for [condition, result] in &case.branches {
            write!(f, " WHEN {} THEN {}", any(condition), any(result))?;
        }
        case.otherwise.iter().try_for_each(|result| write!(f, " ELSE {}", any(result)))?;
        f.write_str(" END")
    }

    fn call(self, call: &'a Call, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}(", call.function)?;
        for (place, argument) in call.arguments.iter().enumerate() {
            if place == 0 {
                self.subject(argument, Binding::Or).fmt(f)?;
                continue;
            }
            // One that starts with a string could be taken for an attribute.
            let text = self.operand(argument, Binding::Or).to_string();
            let is_enclosed = text.starts_with('\'') && argument.binding() <= Binding::Predicate;
            write!(f, ", {}{text}{}", flag(is_enclosed, "("), flag(is_enclosed, ")"))?;
        }
        for (key, value) in &call.attributes {
            match (self.0, value) {
                (None, _) => write!(f, ", {}={value}", string(key)),
                (_, Literal::String(text)) => {
                    write!(f, ", {}={}", double_quoted(key), double_quoted(text))
                }
                _ => write!(f, ", {}=\"{value}\"", double_quoted(key)),
            }?;
        }
        f.write_str(")")
    }
}
