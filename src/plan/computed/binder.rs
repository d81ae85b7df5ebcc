//! Resolves and compiles the clauses of a query: its columns, conditions and keys.

use std::sync::Arc;

use dendro_dialect::{self as ast, Align, Expr, Filter, Grouping, Select, SortBy};
use dendro_functions::Reach;
use dendro_storage::{DataType, TimeSet};

use super::groups::Groups;
use super::namespace::{Match, Namespace, TagValues};
use super::points::{Draft, name_in};
use super::{END_TIME, bare_name};
use crate::checkpoint::checkpoint;
use crate::error::{Result, SqlState, excerpt, fail};
use crate::exec::{Calculation, Slot, Source, Step};
use crate::plan::compile::{Compiler, Kind, Operand};
use crate::plan::expansion::{Choice, Expansion, calls, looks_along};
use crate::plan::layout::check_alias;
use crate::plan::{Planner, filter};

/// The most columns that wildcards may stand for, before `SLIMIT`.
const MAX_EXPANSIONS: usize = 1 << 20;
/// The most operations in all of a query's expressions, once their wildcards are expanded.
const MAX_OPERATIONS: usize = 1 << 20;

pub(super) struct Column {
    pub name: String,
    /// Its name if it had no alias.
    spelling: String,
    /// The index of its item in the select list, unless it is only a key.
    pub item: Option<usize>,
    pub slot: Slot,
    pub kind: Kind,
    pub data_type: DataType,
    /// The first target that it reads.
    pub target: Option<usize>,
    /// Whether it comes with its gaps already filled.
    pub is_filled: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Key {
    Source,
    Time,
    Tag(usize),
    Column(usize),
}

#[derive(Clone, Copy)]
pub(super) struct SortKey {
    pub key: Key,
    pub descending: bool,
    pub nulls_first: bool,
}

pub(super) enum Work {
    Points(Draft),
    Groups(Groups),
}

pub(super) struct Bound {
    pub work: Work,
    /// Those of the result, and then those that are only keys.
    pub columns: Vec<Column>,
    pub having: Option<Slot>,
    /// Whether any NULL drops a row, and the columns that count.
    pub without_null: Option<(bool, Vec<usize>)>,
    pub sort: Vec<SortKey>,
    /// That of `VARIATION`, `CONDITION` or `COUNT`, and its type.
    pub control: Option<(Arc<Calculation>, DataType)>,
    pub gate: Option<Arc<Calculation>>,
    pub times: TimeSet,
    pub sources: Vec<Source>,
    pub tags: Vec<TagValues>,
    pub targets: Vec<Option<DataType>>,
}

struct Binder<'a> {
    space: Namespace<'a>,
    work: Work,
    columns: Vec<Column>,
    operations: usize,
}

impl Planner<'_> {
    pub(super) fn bind(&self, select: &Select, grouped: bool) -> Result<Bound> {
        let work =
            if grouped { Work::Groups(Groups::default()) } else { Work::Points(Draft::default()) };
        let mut binder = Binder {
            space: Namespace::new(self, select),
            work,
            columns: Vec::new(),
            operations: 0,
        };
        binder.items()?;
        let without_null =
            select.without_null.as_ref().map(|it| binder.without_null(it)).transpose()?;
        let (mut having, mut sort, mut control, mut gate) = (None, Vec::new(), None, None);
        let (early, late) = split_gate(select.filter.as_ref());
        // Like a filter on a query that matches nothing, these then have nothing to be wrong about.
        if binder.columns.iter().any(|column| column.target.is_some()) {
            having = select.having.as_ref().map(|it| binder.having(it)).transpose()?;
            sort = select.sort.iter().map(|it| binder.sort_key(it)).collect::<Result<_>>()?;
            gate = (!late.is_empty()).then(|| binder.gate(&late)).transpose()?;
            if let Some(Grouping::Segments { control: expr, .. }) = &select.grouping {
                control = Some(binder.control(expr)?);
            }
        }
        let (times, condition) = filter::split(early.as_ref(), self.bindings)?;
        if !select.tags.is_empty() && (condition.is_some() || !late.is_empty()) {
            fail!(
                FeatureNotSupported,
                "GROUP BY TAGS can filter only on time; HAVING filters its groups"
            );
        }
        let Binder { space, work, columns, .. } = binder;
        let ((sources, tags), targets) = (space.sources(condition)?, space.types());
        Ok(Bound {
            work,
            columns,
            having,
            without_null,
            sort,
            control,
            gate,
            times,
            sources,
            tags,
            targets,
        })
    }
}

/// What a scan can apply of a filter, and the conditions in it that look along series.
fn split_gate(filter: Option<&Filter>) -> (Option<Filter>, Vec<Expr>) {
    let parts = filter.into_iter().flat_map(filter::conjuncts);
    let (late, mut early): (Vec<_>, Vec<_>) = parts.partition(|it| filter::has(it, &looks_along));
    let early = match early.len() {
        0 | 1 => early.pop().cloned(),
        _ => Some(Filter::And(early.into_iter().cloned().collect())),
    };
    (early, late.into_iter().map(Expr::from).collect())
}

fn size(expr: &Expr) -> usize {
    1 + expr.operands().map(size).sum::<usize>()
}

impl Binder<'_> {
    fn is_grouped(&self) -> bool {
        matches!(self.work, Work::Groups(_))
    }

    fn charge(&mut self, operations: usize) -> Result<()> {
        self.operations = self.operations.saturating_add(operations);
        if self.operations > MAX_OPERATIONS {
            return Err(SqlState::StatementTooComplex
                .error("the query's wildcards stand for too many expressions")
                .with_hint("Each combination of matches is one. ALIGN BY DEVICE keeps to one device at a time."));
        }
        Ok(())
    }

    fn compile<T>(
        &mut self,
        choice: &Choice<Match>,
        work: impl FnOnce(&mut Compiler) -> Result<T>,
    ) -> Result<T> {
        match &mut self.work {
            Work::Points(draft) => draft.compile(&self.space, choice, work),
            Work::Groups(groups) => groups.compile(&self.space, choice, work),
        }
    }

    fn items(&mut self) -> Result<()> {
        let select = self.space.select;
        let (mut expansions, mut picks) = (Vec::new(), Vec::new());
        for (place, item) in select.items.iter().enumerate() {
            let is_constant = !item.expr.contains(&|it| matches!(it, Expr::Path(_) | Expr::Time));
            if is_constant && select.align != Align::ByDevice {
                fail!(FeatureNotSupported, "a constant can be selected only with ALIGN BY DEVICE");
            }
            let expansion = self.space.expand(&item.expr, self.is_grouped())?;
            item.alias.as_ref().map_or(Ok(()), |alias| check_alias(alias, expansion.count()))?;
            if expansion.count().saturating_add(picks.len()) > MAX_EXPANSIONS {
                self.charge(usize::MAX)?;
            }
            picks.extend((0..expansion.count()).map(|index| (place, index)));
            expansions.push(expansion);
        }
        if !select.levels.is_empty() {
            picks.sort_by_cached_key(|&(item, index)| {
                expansions[item].choice(index).matches.first().map(|matched| matched.group)
            });
        }
        self.space.planner.page_columns(select, &mut picks)?;
        let sizes: Vec<_> = select.items.iter().map(|item| size(&item.expr)).collect();
        self.charge(picks.iter().map(|&(item, _)| sizes[item]).sum())?;
        for (item, index) in picks {
            let (expr, choice) = (&select.items[item].expr, expansions[item].choice(index));
            self.add_column(expr, &choice, Some(item))?;
        }
        if let Work::Groups(groups) = &mut self.work {
            let aliased = self.columns.iter().filter(|it| it.name != it.spelling);
            groups.needs.aliases =
                aliased.map(|it| (it.name.clone(), Operand::Slot(it.slot, it.kind))).collect();
        }
        Ok(())
    }

    fn add_column(
        &mut self,
        expr: &Expr,
        choice: &Choice<Match>,
        item: Option<usize>,
    ) -> Result<()> {
        let select = self.space.select;
        let is_filled = select.fill.is_some()
            && select.having.is_none()
            && item.is_some()
            && calls(expr, &[Reach::Aggregate]);
        if let Work::Groups(groups) = &mut self.work {
            groups.needs.fills = is_filled;
        }
        let (slot, kind, data_type) = self.compile(choice, |it| it.typed(expr, DataType::Text))?;
        let spelling = expr.column_name(&|path| name_in(choice, path));
        let alias = item.and_then(|item| select.items[item].alias.clone());
        let first = choice.matches.iter().find(|matched| !matched.series.is_empty());
        let target = first.map(|matched| self.space.target(matched).0);
        let name = alias.unwrap_or_else(|| spelling.clone());
        self.columns.push(Column {
            name,
            spelling,
            item,
            slot,
            kind,
            data_type,
            target,
            is_filled,
        });
        Ok(())
    }

    /// The expressions that one stands for in a clause, of which there must be some.
    fn expand(&mut self, expr: &Expr, grouped: bool, clause: &str) -> Result<Expansion<Match>> {
        let expansion = self.space.expand(expr, grouped)?;
        if expansion.count() == 0 {
            let text = excerpt(&expr.to_string());
            fail!(UndefinedColumn, "{clause} reads {text}, but there is no such timeseries");
        }
        self.charge(expansion.count().saturating_mul(size(expr)))?;
        Ok(expansion)
    }

    fn expand_once(
        &mut self,
        expr: &Expr,
        grouped: bool,
        clause: &str,
    ) -> Result<Expansion<Match>> {
        let expansion = self.expand(expr, grouped, clause)?;
        if let count @ 2.. = expansion.count() {
            let text = excerpt(&expr.to_string());
            fail!(AmbiguousColumn, "{clause} needs one value, but {text} gives {count}");
        }
        Ok(expansion)
    }

    /// It must hold for every combination of matches.
    fn having(&mut self, expr: &Expr) -> Result<Slot> {
        let expansion = self.expand(expr, true, "HAVING")?;
        let Work::Groups(groups) = &mut self.work else {
            unreachable!("HAVING makes a query grouped")
        };
        groups.needs.fills = false;
        let mut all = None;
        for choice in (0..expansion.count()).map(|index| expansion.choice(index)) {
            let next = groups.compile(&self.space, &choice, |it| it.condition(expr, "HAVING"))?;
            all = Some(all.map_or(next, |all| groups.program.add(Step::And(all, next))));
        }
        Ok(all.expect("there is a combination"))
    }

    fn gate(&mut self, conditions: &[Expr]) -> Result<Arc<Calculation>> {
        let (mut draft, mut all) = (Draft::default(), None);
        for expr in conditions {
            let expansion = self.expand(expr, false, "the filter")?;
            for choice in (0..expansion.count()).map(|index| expansion.choice(index)) {
                let next = draft.compile(&self.space, &choice, |it| it.condition(expr, "WHERE"))?;
                all = Some(all.map_or(next, |all| draft.program.add(Step::And(all, next))));
            }
        }
        Ok(Arc::new(draft.finish(all.into_iter().collect())))
    }

    fn control(&mut self, expr: &Expr) -> Result<(Arc<Calculation>, DataType)> {
        let (expansion, mut draft) = (self.expand_once(expr, false, "GROUP BY")?, Draft::default());
        let typed = |it: &mut Compiler| it.typed(expr, DataType::Boolean);
        let (slot, _, data_type) = draft.compile(&self.space, &expansion.choice(0), typed)?;
        Ok((Arc::new(draft.finish(vec![slot])), data_type))
    }

    /// The column that has an expression as its alias.
    fn aliased(&self, expr: &Expr) -> Option<usize> {
        let Expr::Path(path) = expr else { return None };
        let name = bare_name(path)?;
        self.columns.iter().position(|it| it.name == name && it.name != it.spelling)
    }

    fn spelt(&self, expr: &Expr, choice: &Choice<Match>) -> Option<usize> {
        checkpoint();
        let spelling = expr.column_name(&|path| name_in(choice, path));
        let is_end = |it: &str| it.eq_ignore_ascii_case(END_TIME);
        self.columns
            .iter()
            .position(|it| it.spelling == spelling || (is_end(&it.spelling) && is_end(&spelling)))
    }

    fn without_null(&mut self, clause: &ast::WithoutNull) -> Result<(bool, Vec<usize>)> {
        let mut places = Vec::new();
        for expr in clause.columns.iter().filter(|_| !self.columns.is_empty()) {
            let before = places.len();
            if let Some(place) = self.aliased(expr) {
                places.push(place);
                continue;
            }
            let expansion = self.space.expand(expr, self.is_grouped())?;
            let choices =
                (0..expansion.count().min(self.columns.len())).map(|it| expansion.choice(it));
            places.extend(choices.filter_map(|choice| self.spelt(expr, &choice)));
            if places.len() == before {
                let text = excerpt(&expr.to_string());
                fail!(
                    UndefinedColumn,
                    "WITHOUT NULL names {text}, which is no column of the result"
                );
            }
        }
        if clause.columns.is_empty() {
            // A constant is never NULL, so with one no row would lack them all.
            let select = self.space.select;
            let reads = |it: &Column| {
                it.item.is_some_and(|item| super::reads_series(&select.items[item].expr))
            };
            places.extend((0..self.columns.len()).filter(|&place| reads(&self.columns[place])));
        }
        Ok((clause.any, places))
    }

    fn sort_key(&mut self, given: &ast::SortKey) -> Result<SortKey> {
        let select = self.space.select;
        let tag = |expr: &Expr| {
            let Expr::Path(path) = expr else { return None };
            select.tags.iter().position(|tag| bare_name(path) == Some(tag))
        };
        let key = match &given.by {
            SortBy::Device if select.align == Align::ByDevice => Key::Source,
            SortBy::Device => fail!(SyntaxError, "ORDER BY device needs ALIGN BY DEVICE"),
            SortBy::Expr(Expr::Time) => Key::Time,
            SortBy::Expr(expr) => match (self.aliased(expr), tag(expr)) {
                (Some(column), _) => Key::Column(column),
                (_, Some(tag)) => Key::Tag(tag),
                _ => {
                    let expansion = self.expand_once(expr, self.is_grouped(), "ORDER BY")?;
                    let (choice, next) = (expansion.choice(0), self.columns.len());
                    let place = self.spelt(expr, &choice).unwrap_or(next);
                    if place == next {
                        self.add_column(expr, &choice, None)?;
                    }
                    Key::Column(place)
                }
            },
        };
        Ok(SortKey {
            key,
            descending: given.order == ast::Order::Descending,
            nulls_first: given.nulls_first,
        })
    }
}
