//! `SHOW FUNCTIONS`.

use dendro_functions::{FUNCTIONS, Listing, Reach};

use super::Reply;
use super::reply::texts;
use crate::error::Result;

pub(super) fn show_functions() -> Result<Reply> {
    let mut all: Vec<_> = FUNCTIONS.iter().collect();
    all.sort_by_key(|listing| listing.name());
    let kind = |listing: &&Listing| match listing.function.reach() {
        Reach::Point => "point",
        Reach::Neighbour | Reach::Series => "series",
        Reach::Aggregate => "aggregate",
    };
    Reply::listing([
        ("function name", texts(all.iter().map(|it| it.name()))),
        ("function type", texts(all.iter().map(kind))),
        ("usage", texts(all.iter().map(|it| it.usage))),
        ("description", texts(all.iter().map(|it| it.description))),
    ])
}
