//! Text that can be read in two ways, between which the schema decides. `rpm*2` is a product or a
//! pattern, and the first `1` of `1 = 1` is a number or a name.

use std::borrow::Cow;

use dendro_dialect::{Expr, Filter, Grouping, Literal, PathRef, Select, SortBy};

use super::computed::bare_name;
use super::expansion::series_paths;
use super::{Planner, result_exprs};

fn numeral(path: &PathRef) -> Option<Literal> {
    Some(Literal::Number(bare_name(path)?.parse::<u64>().ok()?.into()))
}

/// The number that the left of a comparison with a constant could be, and the path that it is.
fn compared_numeral(expr: &Expr) -> Option<(Literal, &PathRef)> {
    let Expr::Compare(_, pair) = expr else { return None };
    let [Expr::Path(path), Expr::Literal(_)] = &**pair else { return None };
    Some((numeral(path)?, path))
}

fn is_ambiguous(expr: &Expr) -> bool {
    expr.contains(&|it| matches!(it, Expr::Starred(_)) || compared_numeral(it).is_some())
}

fn is_ambiguous_filter(filter: &Filter) -> bool {
    match filter {
        Filter::And(parts) | Filter::Or(parts) => parts.iter().any(is_ambiguous_filter),
        Filter::Not(inner) => is_ambiguous_filter(inner),
        Filter::Value { path, .. } => numeral(path).is_some(),
        Filter::Expr(expr) => is_ambiguous(expr),
        _ => false,
    }
}

fn has_ambiguity(select: &Select) -> bool {
    let control = match &select.grouping {
        Some(Grouping::Segments { control, .. }) => Some(control),
        _ => None,
    };
    let named = select.without_null.iter().flat_map(|clause| &clause.columns);
    result_exprs(select).chain(control).chain(named).any(is_ambiguous)
        || select.filter.as_ref().is_some_and(is_ambiguous_filter)
}

impl Planner<'_> {
    /// The query, with one reading in each place that has two.
    pub(super) fn disambiguate<'s>(&self, given: &'s Select) -> Cow<'s, Select> {
        if !has_ambiguity(given) {
            return Cow::Borrowed(given);
        }
        let (mut select, mut filter) = (given.clone(), given.filter.as_ref().map(Expr::from));
        let keys = select.sort.iter_mut().filter_map(|key| match &mut key.by {
            SortBy::Expr(expr) => Some(expr),
            SortBy::Device => None,
        });
        let control = match &mut select.grouping {
            Some(Grouping::Segments { control, .. }) => Some(control),
            _ => None,
        };
        let named = select.without_null.iter_mut().flat_map(|clause| &mut clause.columns);
        let items = select.items.iter_mut().map(|item| &mut item.expr);
        for expr in items
            .chain(&mut filter)
            .chain(&mut select.having)
            .chain(keys)
            .chain(control)
            .chain(named)
        {
            self.read(expr, given);
        }
        select.filter = filter.map(Filter::from);
        Cow::Owned(select)
    }

    fn read(&self, expr: &mut Expr, select: &Select) {
        let matches = |path: &PathRef| self.find(path, &select.from).is_ok_and(|it| !it.is_empty());
        if let Expr::Starred(starred) = expr {
            // It is a pattern only if that matches series, and one of the factors does not.
            let has_factors = || series_paths(&starred.product, false).into_iter().all(matches);
            let is_pattern = select.last || (!has_factors() && matches(&starred.pattern));
            *expr = if is_pattern {
                Expr::Path(starred.pattern.clone())
            } else {
                starred.product.clone()
            };
        } else if let Some((number, _)) = compared_numeral(expr).filter(|it| !matches(it.1)) {
            *expr.operands_mut().next().expect("it is a comparison") = Expr::Literal(number);
        } else {
            expr.operands_mut().for_each(|operand| self.read(operand, select));
        }
    }
}
