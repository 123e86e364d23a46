//! The public interface of release 0.1.0. Nothing here runs: a change that would break a program
//! written against that release fails to compile, and an addition passes.
//!
//! Add lines for a new release. Do not change those that are here.

#![allow(dead_code, clippy::too_many_arguments, clippy::type_complexity)]

use std::panic::{RefUnwindSafe, UnwindSafe};

/// A value of any type.
fn any<T>() -> T {
    unreachable!()
}

/// Compiles only if the two types are the same, with no coercion between them.
trait Is<T> {}
impl<T> Is<T> for T {}
fn is<T>(_: &impl Is<T>) {}

/// All the traits that the compiler implements by itself.
trait Auto: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Auto for T {}

/// Implements only the required methods of a trait.
#[derive(Debug)]
struct Minimal;

/// Implements the provided methods too.
#[derive(Debug)]
struct Complete;

/// Code that is compiled and never run.
macro_rules! compiles {
    ($($code:tt)*) => { const _: fn() = || { $($code)* }; };
}

macro_rules! constants {
    ($($name:path: $type:ty;)*) => { $(const _: $type = $name;)* };
}

/// Two names for one type.
macro_rules! aliases {
    ($($alias:ty = $type:ty;)*) => {
        compiles! { $(crate::is::<$type>(&crate::any::<$alias>());)* }
    };
}

/// Structs that may gain fields.
macro_rules! fields {
    ($($name:ty { $($field:tt: $type:ty),* $(,)? })*) => {
        compiles! { $($(crate::is::<$type>(&crate::any::<$name>().$field);)*)* }
    };
}

/// Structs that a program can write out in full, so that a new field is a break.
macro_rules! literals {
    ($($name:ty { $($field:tt: $type:ty),* $(,)? })*) => {
        fields! { $($name { $($field: $type),* })* }
        $(compiles! {
            type Struct = $name;
            let _ = Struct { $($field: crate::any()),* };
        })*
    };
}

/// Enums that may gain variants.
macro_rules! variants {
    ($($name:ty {
        $($variant:ident $(($($item:ty),*))? $({ $($field:ident: $type:ty),* })?),* $(,)?
    })*) => {
        $(compiles! {
            type Enum = $name;
            $(let _: Enum = Enum::$variant
                $(($(crate::any::<$item>()),*))?
                $({ $($field: crate::any::<$type>()),* })?;)*
        })*
    };
}

/// Enums that a program can match in full, so that a new variant is a break.
macro_rules! all_variants {
    ($($name:ty {
        $($variant:ident $(($($item:ty),*))? $({ $($field:ident: $type:ty),* })?),* $(,)?
    })*) => {
        variants! { $($name { $($variant $(($($item),*))? $({ $($field: $type),* })?),* })* }
        $(compiles! {
            type Enum = $name;
            match crate::any::<Enum>() { $(Enum::$variant { .. } => {})* }
        })*
    };
}

macro_rules! implements {
    ($($type:ty: $($bound:path),+;)*) => {
        $(compiles! {
            fn check<T: ?Sized $(+ $bound)+>() {}
            check::<$type>();
        })*
    };
}

/// Calls each function from one with its signature. Generic parameters go in square brackets.
macro_rules! functions {
    ($(
        $($path:ident)::+ $([$($generics:tt)*])?
        ($($argument:ident: $type:ty),* $(,)?) $(-> $output:ty)?;
    )*) => {
        $(const _: () = {
            fn call<$($($generics)*)?>($($argument: $type),*) $(-> $output)? {
                $($path)::+($($argument),*)
            }
        };)*
    };
}

mod cli;
mod core;
mod io;
mod sht;
mod units;
mod workspace;
