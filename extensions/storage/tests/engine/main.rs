//! The storage engine, through its public API.

mod fixture;
mod machine;
mod model;
mod workload;

mod agreement;
mod batches;
mod commits;
mod damage;
mod directory;
mod pages;
mod schema;
mod simulation;
mod thinning;
mod upkeep;
