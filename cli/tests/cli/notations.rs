//! The format of a column's values, which is decided once.

use crate::support::{Project, assert_contains};

/// A project whose column `r.v` has this type and these cells, which `|` separates.
fn column(ty: &str, delimiter: char, cells: &str) -> Project {
    let project = Project::new(format!("relation r (n: int, v: {ty});"));
    let row = |cell: &str| match cell.contains(delimiter) {
        true => format!("0{delimiter}\"{cell}\"\n"),
        false => format!("0{delimiter}{cell}\n"),
    };
    let rows: String = cells.split('|').map(row).collect();
    project.write("data/r.csv", format!("n{delimiter}v\n{rows}"));
    project
}

#[track_caller]
fn values(project: &Project, arguments: &str) -> String {
    let saved = project.loaded_with("r", arguments);
    let cells: Vec<_> = saved.lines().skip(1).map(|line| &line[2..]).collect();
    cells.join("|")
}

#[test]
fn any_cell_decides_for_its_whole_column() {
    for (ty, delimiter, cells, expected) in [
        ("decimal", ',', "1.234|2.500", "1.234|2.500"),
        ("decimal", '\t', "1.234|7", "1.234|7"),
        ("decimal", '\t', "1.250|2,5", "1250|2.5"),
        ("decimal", ',', "1.250|1.000.000", "1250|1000000"),
        ("int", ',', "1,000|7", "1000|7"),
        ("int", ';', "2.000", "2000"),
        ("decimal", ',', "1,234|2.5", "1234|2.5"),
        ("decimal", ',', "1,234|2,5", "1.234|2.5"),
        ("decimal", ';', "1.234|2,5", "1234|2.5"),
        ("decimal", ';', "1.234|2.5", "1.234|2.5"),
        ("float", ';', "1.234|1.000.000", "1234.0|1000000.0"),
        ("int", ',', "1,234|7| 8 |9.0", "1234|7|8|9"),
        ("int", ';', "1.234|7", "1234|7"),
        ("bool", ',', "TRUE|false", "true|false"),
        ("bool?", ',', "t|\\N|F", "true||false"),
        ("bool", ',', "No|yes", "false|true"),
        ("bool", ',', "1|0", "true|false"),
        ("date", ',', "3/4/2024|25/4/2024", "2024-04-03|2024-04-25"),
        ("date", ',', "3/4/2024|4/25/2024", "2024-03-04|2024-04-25"),
        ("date", ',', "4/4/2024", "2024-04-04"),
        ("date", ';', "03.04.2024", "2024-04-03"),
        (
            "timestamp",
            ',',
            "3/4/2024 1:30 PM|3/25/2024",
            "2024-03-04T13:30:00Z|2024-03-25T00:00:00Z",
        ),
    ] {
        assert_eq!(values(&column(ty, delimiter, cells), ""), expected);
    }
}

#[test]
fn an_ambiguous_column_stops_the_load_and_offers_options_that_work() {
    for (ty, delimiter, cell, first, second) in [
        ("date", ',', "03/04/2024", "2024-04-03", "2024-03-04"),
        ("decimal", ',', "1,234", "1234", "1.234"),
        ("decimal", ';', "1.234", "1.234", "1234"),
        ("int", ';', "2,000", "2000", "2"),
    ] {
        let project = column(ty, delimiter, cell);
        let refused = project.check("");
        let refused = refused.refuses("r.csv, line 2: column `v` is ambiguous");
        let (_, offer) = refused.stderr.trim().split_once("; give ").unwrap();
        let (one, other) = offer.split_once(", or ").unwrap();
        for (choice, expected) in [(one, first), (other, second)] {
            let option = choice.strip_suffix(&format!(" for {expected}")).unwrap();
            assert_eq!(values(&project, option), expected);
        }
    }
}

#[test]
fn a_fraction_is_not_taken_for_thousands_to_fit_an_int() {
    column("int", ',', "1.234").check("").refuses("ambiguous");
    column("int", ';', "1,234").check("").refuses("ambiguous");
    let half = column("int", ',', "1.5").check("");
    half.refuses("expected an int");
}

#[test]
fn the_narrowest_option_applies() {
    let project = column("date", ',', "03/04/2024");
    let options = "--date-order r.v=mdy --date-order r=dmy --date-order dmy";
    assert_eq!(values(&project, options), "2024-03-04");
    let misspelt = project.check("--date-order dmy --date-order r.w=mdy");
    misspelt.refuses("an option names `r.w`");

    let project = column("date", ',', "03.04.2024");
    assert_eq!(values(&project, "--date-order mdy"), "2024-03-04");
    let project = column("decimal", '\t', "1.234");
    assert_eq!(values(&project, "--decimal-mark comma"), "1234");
    project.write("data/r.csv", "N,V\n0,1.234\n");
    assert_eq!(values(&project, "--decimal-mark comma"), "1234");
}

#[test]
fn a_cell_that_contradicts_an_option_is_an_error() {
    for (ty, delimiter, cells, option, offer) in [
        ("date", ',', "3/4/2024|3/25/2024", "--date-order dmy", "mdy"),
        ("date", ',', "3.4.2024|25.3.2024", "--date-order mdy", "dmy"),
        ("float", ';', "1.234|2.5", "--decimal-mark comma", "point"),
        ("float", ';', "1.234|2,5", "--decimal-mark point", "comma"),
        ("float", ',', "7|1,234.5", "--decimal-mark comma", "point"),
    ] {
        let (name, _) = option.split_once(' ').unwrap();
        let refused = column(ty, delimiter, cells).check(option);
        let refused = refused.refuses("line 3: column `v` is");
        let cause = format!("{name} says otherwise; give {name} r.v={offer}");
        assert_contains(&refused.stderr, &cause);
    }
}

#[test]
fn a_point_is_not_trusted_beside_decimal_commas() {
    let project = Project::new("relation r (a: decimal, b: decimal);");
    project.write("data/r.tsv", "a\tb\n1.250\t2,5\n");
    project.check("").refuses("column `a` is ambiguous");
}

#[test]
fn a_bad_date_is_refused_with_its_cause() {
    for (ty, cell, cause) in [
        ("date", "30.02.2024", "there is no such day"),
        ("date", "3/25/24", "a year of two digits"),
        ("date", "45376", "a spreadsheet's count of days"),
        ("date", "2024-03-25 09:30", "a time other than midnight"),
        ("date", "03.25.2024", "give --date-order r.v=mdy"),
        (
            "timestamp",
            "3/25/2024 9:30 CET",
            "a zone must be an offset",
        ),
    ] {
        column(ty, ',', cell).check("").refuses(cause);
    }
}

#[test]
fn an_empty_cell_means_what_its_file_shows() {
    let project = Project::new("relation r (n: int?, s: text?);");
    let quoted = "\"n\",\"s\"\n\"1\",\"\"\n";
    for (text, options, expected, is_noted) in [
        ("n\ts\n\\N\t\n1\t\\N\n", "", ",\"\"\n1,\n", false),
        ("n\ts\n\\N\ta\n\t\n", "", ",a\n", false),
        ("n\ts\n\\N\ta\n\tb\n1\t\n", "", ",a\n,b\n1,\n", false),
        ("n,s\n\\N,\n", "", ",\n", true),
        ("n,s\n\\N,\n", r"--null \N", ",\"\"\n", false),
        ("n,s\n1,\n", r"--null \N", "1,\n", false),
        (quoted, "", "1,\n", true),
        (quoted, "--null=", "1,\"\"\n", false),
        (&format!("{quoted}\"2\",\n"), "", "1,\"\"\n2,\n", false),
    ] {
        project.write("data/r.csv", text);
        let run = project.run("", &format!("--data data --save out {options}"));
        assert_eq!(run.stderr.contains("is read as null"), is_noted, "{text}");
        assert_eq!(project.read("out/r.csv"), format!("n,s\n{expected}"));
    }
}

#[test]
fn mixed_formats_are_an_error_with_both_lines() {
    for (ty, first, second) in [
        ("date", "25/03/2024", "03/25/2024"),
        ("date", "2024-03-25", "25.03.2024"),
        ("timestamp", "25.03.2024 09:30", "2024-03-25 09:30"),
        ("decimal", "1.5", "2,5"),
        ("decimal", "2,5", "1.5"),
        ("bool", "yes", "1"),
    ] {
        let project = column(ty, ';', &format!("{first}|{second}"));
        let expected = format!(r#"line 3: column `v` is "{second}": line 2 has "{first}""#);
        project.check("").refuses(&expected);
    }
}

#[test]
fn a_cell_decides_for_those_that_are_megabytes_away() {
    let project = Project::new("relation r (v: date);");
    let filler = format!("04/04/2024,{}\n", "x".repeat(999)).repeat(2_500);
    let write = |first, last| {
        let text = format!("v,note\n{first},\n{filler}01/02/2024,\n{filler}{last},\n");
        project.write("data/r.csv", text);
    };
    write("03/04/2024", "12/25/2024");
    let loaded = project.loaded("r");
    let loaded: Vec<_> = loaded.lines().collect();
    let expected = ["2024-03-04", "2024-01-02", "2024-12-25"];
    assert_eq!([loaded[1], loaded[2_502], loaded[5_003]], expected);

    write("25/12/2024", "12/25/2024");
    let expected = r#"line 5004: column `v` is "12/25/2024": line 2 has "25/12/2024""#;
    project.check("").refuses(expected);
    write("04/04/2024", "05/06/2024");
    project.check("").refuses("line 2503: column `v` is ambig");
}

#[test]
fn the_null_marker_never_replaces_text_that_was_meant() {
    assert_eq!(values(&column("text?", ',', r#"\N|"\N""#), ""), r#"|"\N""#);
    assert_eq!(values(&column("text", ',', r"\N"), ""), r#""\N""#);

    let both = column("text?", ',', r"a|\N|");
    let refused = both.check("").refuses("line 3: column `v` is ambiguous");
    assert_contains(&refused.stderr, "line 4 writes null as an empty cell");
    assert_eq!(values(&both, r"--null \N"), r#"a||"""#);
    assert_eq!(values(&both, "--null="), r#"a|"\N"|"#);

    let project = Project::new("relation r (n: int?, v: text);");
    project.write("data/r.csv", "n,v\n\\N,a\n1,\\N\n");
    project.check("").refuses("line 3: column `v` is ambiguous");
    project.check(r"--null \N").refuses("does not allow null");

    let word = column("int?", ',', "1|NULL");
    word.check("").refuses("give --null NULL");
    assert_eq!(values(&word, "--null NULL"), "1|");
}

#[test]
fn what_is_saved_over_a_folder_means_the_same_under_the_same_options() {
    let project = Project::new("relation r (d: decimal, s: text?);");
    project.write("data/r.csv", "d;s\n1,234;\"NA\"\n2,500;NA\n");
    for is_saved in [false, true] {
        let options = "--data data --save data --decimal-mark comma --null NA";
        let run = project.run("", options).exits(0);
        assert_eq!(run.stderr.contains("despite --decimal-mark"), is_saved);
        assert_eq!(project.read("data/r.csv"), "d,s\n1.234,\"NA\"\n2.500,\n");
    }
}
