//! The query that `COPY name TO STDOUT` stands for.

use sqlparser::ast::{self, Expr, Ident, ObjectName, SetExpr, TableFactor};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;

use crate::{
    CopyTarget, Path, PathRef, PatternNode, SelectItem, Statement, parse_select_at, quote_name,
};

fn is_time(column: &str) -> bool {
    ["time", "timestamp"].iter().any(|word| word.eq_ignore_ascii_case(column))
}

/// Nothing if a device's columns are not the time and then measurements, as its results are.
pub(super) fn query(target: CopyTarget, columns: &[String]) -> Option<Statement> {
    match (target, columns) {
        (CopyTarget::Table(group), _) => Some(of_table(&group, columns)),
        (CopyTarget::Device(device), []) => Some(of_device(device, &[])),
        (CopyTarget::Device(device), [time, rest @ ..]) => {
            (is_time(time) && !rest.is_empty()).then(|| of_device(device, rest))
        }
    }
}

fn of_device(device: Path, measurements: &[String]) -> Statement {
    let (mut select, _) = parse_select_at("SELECT * FROM root", 0).expect("the text is a query");
    select.from = vec![device.into()];
    let item = |name: &String| SelectItem {
        expr: crate::Expr::Path(PathRef::Relative(vec![PatternNode::Name(name.clone())])),
        alias: Some(name.clone()),
    };
    if !measurements.is_empty() {
        select.items = measurements.iter().map(item).collect();
    }
    Statement::Select(Box::new(select))
}

fn of_table(group: &Path, columns: &[String]) -> Statement {
    let parser = Parser::new(&PostgreSqlDialect {}).try_with_sql("SELECT * FROM t");
    let mut query = parser.and_then(|mut it| it.parse_query()).expect("the text is a query");
    let quoted = |name: &str| Ident::with_quote('"', name);
    let item = |name: &String| {
        let name = match name {
            _ if is_time(name) => "time",
            _ if name.eq_ignore_ascii_case("device") => "device",
            _ => name,
        };
        ast::SelectItem::UnnamedExpr(Expr::Identifier(quoted(name)))
    };
    if let SetExpr::Select(select) = &mut *query.body
        && let TableFactor::Table { name, .. } = &mut select.from[0].relation
    {
        let nodes: Vec<_> = group.nodes.iter().map(|node| quote_name(node)).collect();
        *name = ObjectName::from(vec![Ident::new("public"), quoted(&nodes.join("."))]);
        if !columns.is_empty() {
            select.projection = columns.iter().map(item).collect();
        }
    }
    Statement::Standard(Box::new(ast::Statement::Query(query)))
}
