//! Tables laid out and named as people save them.

use crate::support::{Project, SHOP, assert_contains, insert};

const SPEC: &str = "relation order_line (nr: int, full_name: text?, price: decimal?);";
const CLEAN: &str = "nr,full_name,price\n1,\"a, b \",9.90\n2,,\n";

#[test]
fn every_layout_gives_the_clean_rows() {
    let project = Project::new(SPEC);
    for text in [
        "nr;full_name;price\n1;a, b ;9,90\n2;;\n",
        "nr\tfull_name\tprice\n1\ta, b \t9.90\n2\t\t\n",
        "sep=:\r\nnr:full_name:price\r\n1:a, b :9.90\r\n2::\r\n",
        "Lines, by \"nr\"\n\"Open quote\n;;\nnr;full_name;price\n1;a, b ;9.90\n2;;\n",
        "Report,,\nnr,full_name,price\n,,\n1,\"a, b \",9.90\n  \n\"\",\"\",\"\"\n2,,\n,,\n",
        " Price ,Extra,FullName,\"NR\",\n9.90,x,\"a, b \", 1 ,\n\"\",,,2,\n",
        "nr, full name, price\n1, \"a, b \", 9.90\n2, , \n",
        "nr,full_name,price\n1, \"a, b \", 9.90\n2, , \n",
        "nr,full_name,price\n1,  \"a, b \" ,9.90\n2,,\n",
        "nr, \"x,y\", full name, price\n1, \"c,d\", \"a, b \", 9.90\n2, \"e,f\", , \n",
        "nr,full_name,price\r\r\n1,\"a, b \",9.90\r\r\n2,,\r\r\n",
        "\"Two\nlines\"\rnr,full_name,price\r1,\"a, b \",9.90\r2,,\r",
        "nr,full_name,price\n1,\"a, b \",9.90\n\u{feff}nr,full_name,price\n2,,\n",
        "\"nr\",\"full_name\",\"price\"\n\"1\",\"a, b \",\"9.90\"\n\"2\",\"\",\"\"\n",
        "nr | full-name | price\n1  | \"a, b \"   |  9.90\n2  |           |\n",
        "nr,full_name,price\n1,\"a, b \",9.90\n2,\\N,\\N\n",
        "NR,nr,full_name,price\n7,1,\"a, b \",9.90\n8,2,,\n",
    ] {
        project.write("data/order_line.csv", text);
        assert_eq!(project.loaded("order_line"), CLEAN, "{text}");
    }
}

#[test]
fn spaces_in_text_are_kept_unless_the_whole_file_is_padded() {
    let project = Project::new("relation r (n: int, s: text);");
    for (text, expected) in [
        ("n,s\n1, a \n2, b\n", "1,\" a \"\n2,\" b\"\n"),
        ("n, s\n1,a\n2,b\n3, c\n", "1,a\n2,b\n3,\" c\"\n"),
        ("n, s\n1, a \n2,  b\n", "1,\"a \"\n2,\" b\"\n"),
    ] {
        project.write("data/r.csv", text);
        assert_eq!(project.loaded("r"), format!("n,s\n{expected}"));
    }
}

#[test]
fn an_empty_row_is_kept_where_it_is_lawful() {
    let project = Project::new("relation r (n: int?, s: text?);");
    project.write("data/r.csv", "n,s\n,\n\n,\"\"\n");
    assert_eq!(project.loaded("r"), "n,s\n,\n,\"\"\n");
}

#[test]
fn no_row_of_a_clean_file_is_lost() {
    for (spec, text) in [
        (PEOPLE, "name,city\nAda,London\n ,\n\u{a0},\n"),
        (TAGS, "tag\na\n \n\t\n"),
        (TAGS, "tag\nred\nprice;tag\n"),
        (TAGS, "tag\nAuthor; Tag\nred\nblue\n"),
    ] {
        let project = Project::new(spec);
        let loaded = project.write("data/r.csv", text).loaded("r");
        assert_eq!(loaded.replace('"', ""), text);
    }
}

const TAGS: &str = "relation r (tag: text);";
const PEOPLE: &str = "relation r (name: text, city: text?);";

#[test]
fn a_title_may_stand_above_a_table_of_text() {
    let tags = "tag\nurgent\nwork\n";
    let people = "name,city\nAda,London\n";
    for (spec, title, clean, is_noted) in [
        (TAGS, "Export of tags\n", tags, true),
        (TAGS, "Report, March 2024\n", tags, true),
        (TAGS, "Tags\n", "tag\nred\nblue\namber\n", true),
        (TAGS, "TAG\n\n", tags, true),
        (TAGS, "tag\n", tags, true),
        (PEOPLE, "Report, March 2024\n", people, false),
        (PEOPLE, "Export of people\n", people, false),
        (PEOPLE, "Exported,2024-03-25\n", people, true),
        (PEOPLE, "Report,Sales\n\n", people, true),
    ] {
        let project = Project::new(spec);
        project.write("data/r.csv", format!("{title}{clean}"));
        let run = project.run("", "--data data --save data").exits(0);
        assert_eq!(project.read("data/r.csv"), clean, "{title}");
        let note = "line 1: this could be part of the table, but is skipped as a title";
        assert_eq!(run.stderr.contains(note), is_noted, "{title}");
    }
    let project = Project::new(TAGS);
    for text in ["Tag\nid,tag\n1,a\n", "Tag,\nToday\nid;tag\n1;a\n"] {
        assert_eq!(project.write("data/r.csv", text).loaded("r"), "tag\na\n");
        assert_contains(&project.check("").stderr, "skipped as a title");
    }
}

#[test]
fn rows_above_the_header_do_not_pass_for_a_title() {
    for (spec, name, text) in [
        (SHOP, "product", "1,a,-1\nnr,name,price\n2,b,1\n"),
        (SHOP, "product", "1,a,-1\n\nnr,name,price\n2,b,1\n"),
        (SHOP, "product", "1,\\N,\\N\nTotal\nnr,name,price\n"),
        (PEOPLE, "r", "Ada,London\nTitle\nname,city\nBo,Paris\n"),
        (PEOPLE, "r", "101,London\nname,city\n"),
        (TAGS, "r", "blue\nred\ntag\nwork\n"),
    ] {
        let project = Project::new(spec);
        project.write(&format!("data/{name}.csv"), text);
        let expected = "line 1: this looks like a row, but the header is below it";
        project.check("").refuses(expected);
    }
    let project = Project::new(SHOP);
    project.write("data/product.csv", "1,a,oops\nnr,name,price\n");
    assert_contains(&project.check("").stderr, "line 1: this could be part");
}

#[test]
fn a_second_header_does_not_pass_for_a_row_of_text() {
    for (spec, text) in [
        (TAGS, "tag\na\ntag\nb\n"),
        (TAGS, "Tag\nMade today\ntag\nb\n"),
        (PEOPLE, "name,city\nAda,London\nname,city\n"),
        (PEOPLE, "name,city\nAda,London\ncity,name\n"),
    ] {
        let project = Project::new(spec);
        project.write("data/r.csv", text);
        let expected = "line 3: this could be a row, or a second header";
        project.check("").refuses(expected);
    }
}

#[test]
fn a_saved_row_does_not_pass_for_a_header() {
    for (spec, saved) in [
        (TAGS, "tag\n\"tag\"\n\"Tag\"\n\"id;tag\"\n\"x\ntag,y\"\n"),
        (PEOPLE, "name,city\n\"name\",\"city\"\n\"city\",\"name\"\n"),
        ("relation r (`a,b`: text);", "\"a,b\"\n\"a,b\"\n\"\"\n"),
    ] {
        let project = Project::new(spec);
        assert_eq!(project.write("data/r.csv", saved).loaded("r"), saved);
    }
}

#[test]
fn a_single_column_has_no_delimiter() {
    let project = Project::new("relation r (größe: text);");
    project.write("data/r.csv", "GRÖSSE\nSmith, John\na;b\n");
    assert_eq!(project.loaded("r"), "größe\n\"Smith, John\"\na;b\n");
}

#[test]
fn a_header_that_fits_in_two_ways_is_refused() {
    let project = Project::new(SPEC);
    project.write(
        "data/order_line.csv",
        "Title\nnr,Full Name,FULLNAME,price\n",
    );
    let expected = "line 2: the header has the column `full_name` twice";
    project.check("").refuses(expected);

    let project = Project::new("relation r (ab: int, a_b: int);");
    project.write("data/r.csv", "AB\n1\n");
    project.check("").refuses("the header has no column `a_b`");
}

#[test]
fn fields_of_json_rows_may_differ_in_case_and_spacing() {
    let project = Project::new(SPEC);
    let rows = "{\"NR\": 1, \"Full Name\": \"a, b \", \"price\": 9.90}\n{\"Nr\": 7, \"nr\": 2}";
    project.write("data/order_line.jsonl", rows);
    assert_eq!(project.loaded("order_line"), CLEAN);
    project.write("data/order_line.jsonl", r#"{"NR": 1, "Nr": 2}"#);
    project.check("").refuses("`nr` is given twice");
}

#[test]
fn a_file_is_found_and_replaced_whatever_its_case_and_spacing() {
    let project = Project::new(SPEC);
    project.write("data/Order Line.CSV", "NR;Full Name;Price\n1;a, b ;9,90\n");
    project.write("data/order lines.csv", "mine");
    let changes = insert("order_line", r#"{"nr": 2}"#);
    project.run(changes, "--data data --save data").exits(0);
    assert_eq!(project.list("data"), ["order lines.csv", "order_line.csv"]);
    assert_eq!(project.read("data/order_line.csv"), CLEAN);
}

#[test]
fn a_file_serves_one_relation_only() {
    let project = Project::new("relation a_b (n: int); relation ab (n: int);");
    project.write("data/a_b.csv", "n\n");
    project.write("data/A B.csv", "n\n");
    project.check("").refuses("has no file for `ab`");

    let project = Project::new(SPEC);
    project.write("data/OrderLine.csv", CLEAN);
    project.write("data/order-line.csv", CLEAN);
    project.check("").refuses("has two files for `order_line`");
}

#[test]
fn the_example_for_transport_feeds_finds_a_vehicle_that_arrives_too_early() {
    let project = Project::new(include_str!("../../../examples/gtfs/spec.tenet"));
    let feed = "agency agency_id,agency_name,agency_timezone 1,Bus,UTC
        feed_info feed_start_date,feed_end_date 20240101,20241231
        routes route_id,agency_id,route_short_name,route_long_name r,1,R,
        stops stop_id,stop_lat,stop_lon,location_type,parent_station a,1.5,2,, b,1.6,2,0,
        calendar service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date \
            s,1,1,1,1,1,0,0,20240101,20241231
        calendar_dates service_id,date,exception_type s,20240325,2
        trips trip_id,route_id,service_id,shape_id t,r,s,
        stop_times trip_id,stop_sequence,stop_id,arrival_time,departure_time,shape_dist_traveled \
            t,1,a,24:10:00,24:12:00, t,2,b,24:11:00,24:11:00,
        frequencies trip_id,start_time,end_time,headway_secs
        shapes shape_id,shape_pt_sequence,shape_dist_traveled";
    for file in feed.lines() {
        let (name, lines) = file.trim().split_once(' ').unwrap();
        project.write(&format!("data/{name}.txt"), lines.replace(' ', "\r\n"));
    }
    let found = project.check("--json").exits(1).json();
    assert_eq!(found["violations"].as_array().unwrap().len(), 1);
    assert_eq!(found["violations"][0]["constraint"], "time_advances");
}
