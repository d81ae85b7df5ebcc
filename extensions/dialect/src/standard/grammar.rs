//! sqlparser's PostgreSQL grammar, with a bound on its work and on the depth of its trees.
//!
//! Where a construct can be read in two ways, sqlparser tries one and then the other, so some nestings
//! take time that doubles with each level. Nothing could cancel that.

use std::any::TypeId;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use sqlparser::ast::{BinaryOperator, Expr};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};

use super::depth::MAX_DEPTH;
use super::size::chains_too_long;

/// A step is the start of an expression or of a `SELECT`. Without going back there is at most one a token.
const STEPS_PER_TOKEN: usize = 8;
const SPARE_STEPS: usize = 10_000;
/// With more `AND`s and `OR`s than this, their chains become balanced trees.
const FEW_CONNECTIVES: usize = 100;

#[derive(Debug)]
pub(super) struct Grammar {
    steps_left: Cell<usize>,
    is_long: bool,
    balances: bool,
}

struct Exhausted;

impl Grammar {
    pub fn new(tokens: usize, connectives: usize) -> Self {
        Self {
            steps_left: Cell::new(tokens * STEPS_PER_TOKEN + SPARE_STEPS),
            is_long: tokens > MAX_DEPTH,
            balances: connectives > FEW_CONNECTIVES,
        }
    }

    /// Runs a parser that has this grammar. It is stopped by unwinding, since it may take any error
    /// as a reason to try another way.
    pub fn bounded<T>(parse: impl FnOnce() -> Result<T, ParserError>) -> Result<T, ParserError> {
        catch_unwind(AssertUnwindSafe(parse)).unwrap_or_else(|cause| {
            match cause.is::<Exhausted>() {
                true => Err(ParserError::RecursionLimitExceeded),
                false => resume_unwind(cause),
            }
        })
    }

    fn step(&self) {
        let left = self.steps_left.get().checked_sub(1);
        self.steps_left.set(left.unwrap_or_else(|| resume_unwind(Box::new(Exhausted))));
    }
}

fn balanced(mut operands: Vec<Expr>, op: &BinaryOperator) -> Expr {
    if operands.len() == 1 {
        return operands.remove(0);
    }
    let right = balanced(operands.split_off(operands.len().div_ceil(2)), op).into();
    Expr::BinaryOp { left: balanced(operands, op).into(), op: op.clone(), right }
}

macro_rules! as_in_postgresql {
    ($($flag:ident)+; $($name:ident($argument:ty) -> $result:ty,)+) => {
        $(fn $flag(&self) -> bool {
            PostgreSqlDialect {}.$flag()
        })+
        $(fn $name(&self, argument: $argument) -> $result {
            PostgreSqlDialect {}.$name(argument)
        })+
    };
}

/// It has all that `PostgreSqlDialect` overrides, but `supports_named_fn_args_with_expr_name`: that
/// reads each argument of a function twice, for the sake of JSON functions that DataFusion lacks.
impl Dialect for Grammar {
    fn dialect(&self) -> TypeId {
        TypeId::of::<PostgreSqlDialect>()
    }

    fn parse_prefix(&self, _: &mut Parser) -> Option<Result<Expr, ParserError>> {
        self.step();
        None
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        first: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        if self.is_long && chains_too_long(first) {
            resume_unwind(Box::new(Exhausted));
        }
        let connectives = [(Keyword::AND, BinaryOperator::And), (Keyword::OR, BinaryOperator::Or)];
        let (keyword, op) =
            connectives.into_iter().find(|it| self.balances && parser.peek_keyword(it.0))?;
        let mut operands = vec![first.clone()];
        while parser.parse_keyword(keyword) {
            match parser.parse_subexpr(precedence) {
                Ok(operand) => operands.push(operand),
                failure => return Some(failure),
            }
        }
        Some(Ok(balanced(operands, &op)))
    }

    fn supports_empty_projections(&self) -> bool {
        self.step();
        true
    }

    as_in_postgresql! {
        supports_unicode_string_literal
        supports_filter_during_aggregation
        supports_group_by_expr
        allow_extract_custom
        allow_extract_single_quotes
        supports_create_index_with_clause
        supports_explain_with_utility_options
        supports_listen_notify
        supports_factorial_operator
        supports_bitwise_shift_operators
        supports_comment_on
        supports_load_extension
        supports_named_fn_args_with_colon_operator
        supports_nested_comments
        supports_string_escape_constant
        supports_numeric_literal_underscores
        supports_array_typedef_with_brackets
        supports_geometric_types
        supports_set_names
        supports_alter_column_type_using
        supports_notnull_operator
        supports_interval_options
        supports_insert_table_alias
        supports_create_table_like_parenthesized
        supports_select_wildcard_with_alias
        supports_comma_separated_trim
        supports_xml_expressions
        supports_comment_optimizer_hint;
        get_next_precedence(&Parser) -> Option<Result<u8, ParserError>>,
        identifier_quote_style(&str) -> Option<char>,
        is_custom_operator_part(char) -> bool,
        is_delimited_identifier_start(char) -> bool,
        is_identifier_part(char) -> bool,
        is_identifier_start(char) -> bool,
        is_reserved_for_identifier(Keyword) -> bool,
        prec_value(Precedence) -> u8,
    }
}
