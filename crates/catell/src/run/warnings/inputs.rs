//! What can be told before any row is read: frames, conventions and the theory's own consistency.

use ndarray::s;

use super::figure;
use crate::base::frame::Frame;
use crate::base::progress::Progress;
use crate::input::catalog::{Catalog, Column, Positions, Request};
use crate::run::Prepared;

pub(in crate::run) fn of_inputs(prepared: &Prepared, log: &dyn Progress) {
    of_frames(prepared, log);
    of_polarisation(prepared, log);
    of_theories(prepared, log);
}

/// The frame that the names of two columns of positions suggest.
fn frame_of_names(names: [&str; 2]) -> Option<Frame> {
    const HINTS: [(Frame, &[&str], &[&str]); 3] = [
        (Frame::Galactic, &["glon", "gl", "l", "lii", "gall"], &["glat", "gb", "b", "bii", "galb"]),
        (Frame::Ecliptic, &["elon", "eclon", "ecl", "lambda"], &["elat", "eclat", "ecl", "beta"]),
        (
            Frame::Equatorial,
            &["ra", "raj", "radeg", "xra", "alpha", "alphawin", "ascension"],
            &[
                "dec",
                "de",
                "decj",
                "dej",
                "decl",
                "decdeg",
                "dedeg",
                "xdec",
                "delta",
                "deltawin",
                "declination",
            ],
        ),
    ];
    let has = |name: &str, words: &[&str]| {
        name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word))
    };
    HINTS.iter().find(|(_, lon, lat)| has(names[0], lon) && has(names[1], lat)).map(|hint| hint.0)
}

/// The frame that a catalogue's columns suggest, and the words for that.
fn hint(catalog: &Catalog) -> Option<(Frame, String)> {
    let Positions::Table(table) = &catalog.positions else { return None };
    let [lon, lat] = [Request::Longitude, Request::Latitude].map(|request| table.label(&request));
    let frame = frame_of_names([&lon, &lat])?;
    Some((frame, format!("{lon} and {lat} of {} look {}", table.name(), frame.name())))
}

fn of_frames(prepared: &Prepared, log: &dyn Progress) {
    let mut first_hint: Option<(Frame, String)> = None;
    for (name, field) in prepared.used_fields.iter().map(|&field| &prepared.setup.fields[field]) {
        for catalog in field.samples().map(|sample| &sample.catalog) {
            match (catalog.frame, hint(catalog), prepared.survey.frame) {
                (Some(declared), Some((frame, looks)), _) if declared != frame => {
                    log.warn(&format!(
                        "{looks}, but its `frame` is {}: check that",
                        declared.name()
                    ));
                }
                (None, Some((frame, looks)), Some(common)) if frame != common => {
                    log.warn(&format!("{looks}, but it has no `frame`, so it is taken as {} like the rest of the analysis. If that is wrong, its cross-spectra are lost: set frame = \"{}\"", common.name(), frame.name()));
                }
                (None, None, Some(common)) => {
                    let message = format!(
                        "a catalogue of field {name} has no `frame`, so it is taken as {} like the rest of the analysis: set its frame, and it will be rotated if need be",
                        common.name()
                    );
                    // Most catalogues are equatorial.
                    if common == Frame::Equatorial {
                        log.note(&message)
                    } else {
                        log.warn(&message)
                    }
                }
                (None, Some((frame, looks)), None) => {
                    let (first, theirs) = first_hint.get_or_insert_with(|| (frame, looks.clone()));
                    if *first != frame {
                        log.warn(&format!("{theirs}, and {looks}, but neither has a `frame`, so neither is rotated: set both"));
                    }
                }
                _ => {}
            }
        }
    }
}

fn of_polarisation(prepared: &Prepared, log: &dyn Progress) {
    for (name, field) in &prepared.setup.fields {
        for columns in field.templates.iter().chain([&field.values]) {
            if let [_, Column::Map(u)] = &columns[..]
                && u.is_iau
            {
                let file = u.name.as_deref().unwrap_or("a map");
                log.warn(&format!("{file} declares POLCCONV = 'IAU', whose U has the opposite sign to the HEALPix convention used here. Field {name} takes its U from there: put \"-\" before that column's name"));
            }
        }
    }
}

fn of_theories(prepared: &Prepared, log: &dyn Progress) {
    let theory = &prepared.theory;
    for &(pair @ [a, b], ref cross) in
        theory.entries().iter().filter(|(pair, _)| pair[0] != pair[1])
    {
        let name = prepared.name(pair);
        let (m, n, _) = cross.dim();
        if m * n == 4
            && prepared.with_two_rows.contains(&pair)
            && cross.slice(s![0, 1, ..]).iter().any(|&c| c != 0.0)
        {
            log.warn(&format!("the theory for {name} has two rows, which are taken as EE and EB. If the second is BB, give all four: EE, EB, BE, BB"));
        }
        let [Some(first), Some(second)] = [a, b].map(|field| theory.get([field; 2])) else {
            continue;
        };
        let [first, second, cross] = [first, second, cross.view()].map(|c| prepared.binning.bin(c));
        let correlation = |((i, j, bin), c): ((usize, usize, usize), &f64)| {
            c.abs() / (first[[i, i, bin]] * second[[j, j, bin]]).sqrt()
        };
        let most = cross.indexed_iter().map(correlation).fold(0.0, f64::max);
        if most > 1.01 {
            log.warn(&format!("the theory for {name} has a correlation coefficient of {} with those of its two fields, which no sky can have, so the covariance may not be positive definite. Check the units of all three, and give a map's noise as its noise_variance", figure(most)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_names_of_columns_give_their_frames() {
        for (names, frame) in [
            (["RA", "DEC"], Some(Frame::Equatorial)),
            (["_RAJ2000", "_DEJ2000"], Some(Frame::Equatorial)),
            (["ALPHA_J2000", "DELTA_J2000"], Some(Frame::Equatorial)),
            (["coord_ra", "coord_dec"], Some(Frame::Equatorial)),
            (["GLON", "GLAT"], Some(Frame::Galactic)),
            (["l", "b"], Some(Frame::Galactic)),
            (["ecl_lon", "ecl_lat"], Some(Frame::Ecliptic)),
            (["lon", "lat"], None),
            (["0", "1"], None),
        ] {
            assert_eq!(frame_of_names(names), frame, "{names:?}");
        }
    }
}
