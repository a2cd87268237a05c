//! `import DIR`

use crate::support::{Project, assert_contains, snapshot};

const FILES: [(&str, &str); 6] = [
    (
        "Customers.csv",
        "Customer list\n\nID;Full Name;Zip;Since;Credit;VIP;Seen;Renewal\n\
         1;Ada;01234;25.03.2024;1.200,50;yes;25.03.2024 09:30;03/04/2024\n\
         2;Bo;99999;01.02.2023;0;no;\\N;05/06/2024\n",
    ),
    (
        "order lines.tsv",
        "Order Id\tLine\tSku\tWeight\tnote\tNote\n\
         10\t1\tnut\t1e-40\ta\tb\n10\t2\tbolt\t2\t\t\n11\t1\tnut\t3\t\t\n",
    ),
    (
        "orders.txt",
        "order_id,customer_id,day,where,Total ($)\n\
         10,1,20240325,,12.0\n11,2,20240326,,7.0\n12,9,20240326,,1.0\n",
    ),
    (
        "part.jsonl",
        "{\"code\": \"nut\", \"price\": \"0.10\", \"tags\": [], \"partOf\": \"bolt\"}\n\
         {\"code\": \"bolt\", \"price\": 2, \"lot\": \"123e4567-e89b-12d3-a456-426614174000\"}\n",
    ),
    ("README.txt", "Exported on Monday.\nDo not edit.\n"),
    ("empty.csv", "id,name\n"),
];

#[test]
fn a_draft_has_types_keys_and_references_and_its_folder_keeps_it() {
    let (project, mut input) = (Project::new(""), String::new());
    for (name, text) in FILES {
        project.write(&format!("data/{name}"), text);
        input += &format!("{name}:\n{text}\n");
    }
    let import = project.tenet("import data -o spec.tenet").exits(0);
    assert_contains(&import.stderr, "Drafted 5 relations and 7 rules.");
    snapshot("drafts", "shop", &input, &project.read("spec.tenet"));
    assert_contains(&project.check("").exits(0).stdout, "7 rules on 10 rows");

    let option = "--date-order customers.renewal=mdy";
    let import = project.tenet(&format!("import data {option}")).exits(0);
    assert_contains(&import.stdout, "renewal: date");
    project.write("spec.tenet", import.stdout);
    project.check(option).exits(0);
}

#[test]
fn the_header_is_told_from_titles_and_from_rows() {
    let project = Project::new("");
    for (text, first_column) in [
        ("Report, March 2024\nname,city\nAda,London\n", "name"),
        ("Report, March 2024\nid,name\n1,Ada\n2,Bo\n", "id"),
        ("Report, March 2024\ntag\nred\nblue\n", "tag"),
        ("Export of tags\ntag\nred\n", "tag"),
        ("Prices\nprice\n1\n2\n", "price"),
        ("Exported,2024-03-25,\nid,name,n\n1,Ada,2\n", "id"),
        ("Report,Sales\nBy:,Ada\n\nid,name\n1,a\n2,b\n", "id"),
        ("name\nSmith, John\nDoe, Jane\nCher\n", "name"),
        ("name,place of birth\nAda,London\nBo,Paris\n", "name"),
        ("name,city\n\nAda,London\nBo,Paris\n", "name"),
        ("name,score\nAda,absent\nBo,1\nCy,2\n", "name"),
        (
            "Date of birth,Name\nunknown,Ann\n2020-01-01,Bob\n",
            "date_of_birth",
        ),
        ("Room,09:00,10:00\nA,maths,art\nB,art,maths\n", "room"),
        ("E-mail address (work)\nann@x.org\nbo@x.org\n", "`e_mail"),
        ("land,2020\nPeru,1\nChad,2\n", "land"),
        ("id,name\n1,a\nid,name\n2,b\n", "id: int"),
    ] {
        project.write("data/r.csv", text);
        let spec = project.tenet("import data").exits(0).stdout;
        assert_contains(&spec, &format!("relation r ({first_column}"));
    }
}

#[test]
fn a_folder_with_no_table_or_a_broken_one_is_refused() {
    let project = Project::new("");
    project.write("data/notes.md", "a,b\n");
    project.tenet("import data").refuses("data has no table");
    project.write("data/r.csv", "a,b\n1,2\n3,4\n5\n");
    let ragged = "r.csv, line 4: the row has 1 cell";
    project.tenet("import data").refuses(ragged);
    project.write("data/r.csv", "1,2\n3,4\n");
    let headless = "no line looks like a header";
    project.tenet("import data").refuses(headless);
}
