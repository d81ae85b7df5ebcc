//! Tables of patterns. The expectations for `REGEXP` are those of `java.util.regex`.

use super::*;

/// A pattern, values that it matches, and values that it does not.
type Case = (&'static str, &'static [&'static str], &'static [&'static str]);

const LIKE: &[Case] = &[
    ("", &[""], &["a"]),
    ("pump", &["pump"], &["Pump", "pump7", "a pump"]),
    ("%", &["", "a\nb"], &[]),
    ("%%ump%", &["ump", "a pump b"], &["um"]),
    ("__", &["泵站", "\r\n"], &["泵", "abc"]),
    ("ab%ba", &["abba", "ab.ba"], &["aba"]),
    ("%aa_b%", &["aaa泵b."], &["aab"]),
    ("%_a%b_c", &["泵ab泵c"], &["ab.c", ".abc"]),
    (r"p.\%\_\\\x", &[r"p.%_\x"], &[r"pa%_\x", r"p.a_\x", r"p.%a\x"]),
    (r"a\", &[r"a\"], &["a"]),
];

const REGEXP: &[Case] = &[
    ("ump", &["pump"], &["Pum", ""]),
    ("", &["", "a"], &[]),
    ("^[0-9]*$", &["", "123"], &["1a"]),
    (r"^\d{4}-\d{1,2}", &["2024-3"], &["٢٠٢٤-٣"]),
    (r"^\w+$", &["a_1"], &["泵站", "é"]),
    (r"^\W\D\S$", &["é٣\u{a0}"], &["aaa"]),
    (r"^[\w-.]+$", &["a-."], &["é", ","]),
    (r"[^\W\d]", &["a"], &["1", "é"]),
    (r"\s", &["\u{b}"], &["\u{a0}"]),
    (r"(?U)^\w\d\b", &["é٣"], &["é٣é"]),
    (r"\bpump\b", &["a pump."], &["pumps", "_pump"]),
    (r"\Bum\B", &["pump"], &["um"]),
    (r"^\p{Alpha}+\p{Digit}$", &["pump7"], &["é7"]),
    (r"^[\p{Punct}\p{Blank}]+$", &["$~ \t_"], &["¿"]),
    (r"\P{ASCII}", &["é"], &["e"]),
    (
        r"^\p{XDigit}\p{Cntrl}\p{Graph}\p{Print}\p{Space}\p{Alnum}$",
        &["f\u{1}~ \nz"],
        &["g\u{1}~ \nz"],
    ),
    (r"^\pL\p{Lu}\p{IsHan}\p{sc=Greek}$", &["éÉ泵α"], &["éé泵α"]),
    (r"\p{IsAlphabetic}\p{IsAlpha}\p{javaLowerCase}", &["ééé"], &["ééÉ"]),
    (r"\p{javaWhitespace}", &["\u{1c}"], &["\u{a0}"]),
    (r"(?i)\p{Lower}\p{Lu}", &["Aé"], &["Éé"]),
    (r"^\Qa.b\E+$", &["a.bb"], &["axb"]),
    (r"\Q(\d", &[r"(\d"], &["(1"]),
    (r"[\Q^]\E]", &["]", "^"], &["a"]),
    (r"\\Q.", &[r"\Qx"], &["."]),
    ("^pump(?!7).$", &["pump8"], &["pump7"]),
    ("(?<=a{1,3}|bc)d(?=e)", &["aade", "bcde"], &["cde"]),
    ("(?<!a)b", &["b"], &["ab"]),
    ("(?=a)*b(?:)+^?", &["b"], &["a"]),
    (r"^(.)..\1$", &["pump"], &["pumq"]),
    (r"(a)\11", &["aa1"], &["aa"]),
    (r"a|\2", &["a"], &["b"]),
    (r"^(?:\2b|(x)?(a))+$", &["aab"], &["b"]),
    (r"(?<x>a)(b)\k<x>\2", &["abab"], &["abba"]),
    (r"(?i)(.)\1", &["aA"], &["éÉ"]),
    (r"(?iu)(.)\1", &["éÉ"], &["ab"]),
    ("a*+a", &[], &["aaa"]),
    ("^a{1,2}+a", &["aaa"], &["aa"]),
    ("(?>a|ab)c", &["ac"], &["abc"]),
    ("^(?>a+?)a$", &["aa"], &["aaa"]),
    ("^a{2}{3}$", &["aa"], &["aaaaaa"]),
    ("(?i)^pump$", &["PuMp"], &["pum"]),
    ("(?i)é|k", &["K"], &["É", "\u{212a}"]),
    ("(?iu)é[α-γ]", &["ÉΒ"], &["EΒ"]),
    ("(?i)[^X-b]", &["c"], &["x", "A"]),
    ("(a(?i)b)c", &["aBc"], &["aBC", "Abc"]),
    ("(?i)a(?-i:b)c", &["AbC"], &["ABC"]),
    ("(?x) a b+ # c\n [d e] \\ ", &["abbe "], &["ab  "]),
    ("[a-z&&[^aeiou]]", &["b"], &["a", "1"]),
    ("[^a-c&&b-d]", &["a"], &["b"]),
    ("[^a[b]]", &["c"], &["a", "b"]),
    ("^[]a-]+$", &["]-a"], &["b"]),
    ("^[a&~~]+$", &["&~"], &["b"]),
    ("[[:alpha:]]", &[":", "l"], &["b"]),
    ("[a&&b]", &[], &["a"]),
    (r"\<a]}\>", &["<a]}>"], &["a"]),
    ("a$", &["a\n", "a\r\n", "a\r", "a\u{2028}"], &["a\n\n", "a\nb"]),
    (r"\r$", &["\r"], &["\r\n"]),
    (r"a\Z", &["a\u{85}"], &["a\nb"]),
    (r"\Aa\z", &["a"], &["a\n"]),
    (r"a$\n", &["a\n"], &["a"]),
    ("(?m)^b$", &["a\rb\r\nc", "b"], &["ab\n"]),
    ("(?m)^$", &["a\n\nb"], &["", "a\n", "a\r\nb"]),
    ("(?d)a.$", &["a\r\n"], &["ab\r"]),
    ("(?dm)^b$", &["a\nb\n"], &["a\rb"]),
    ("^.$", &["😀", "\u{b}"], &["\r", "\u{85}", "\u{2029}"]),
    ("(?s)a.b", &["a\nb"], &["ab"]),
    (r"\u6cf5\x41\x{1F600}\uD83D\uDE00", &["泵A😀😀"], &["泵"]),
    (r"[\u0000-\uD900]|\uDC00", &["a"], &["😀"]),
    (r"^\0101\0400\cA\e\a$", &["A 0\u{1}\u{1b}\u{7}"], &["A"]),
    (r"^\h\H\v\V$", &["\u{a0}a\u{85}a"], &["\na\na"]),
    (r"^a\Rb$", &["a\r\nb", "a\u{c}b"], &["a\n\nb"]),
];

const INVALID: &[&str] = &[
    "(open",
    "a)",
    "[a",
    "[]",
    "[b-a]",
    r"[a-\d]",
    r"[\b]",
    "*a",
    "a**",
    "a{",
    "a{,2}",
    "a{2,1}",
    r"a\",
    r"\y",
    r"\E",
    r"\0",
    r"\xg",
    r"\u12",
    r"\x{110000}",
    r"\p{Nope}",
    r"\p{IsNope}",
    r"\p{L",
    "(?z)",
    "(?P<a>b)",
    "(?#a)",
    "(?<1>a)",
    "(?<a>.)(?<a>.)",
    r"\k<a>",
    "(?i)*",
];

fn check(cases: &[Case], compile: fn(&str) -> Result<TextPattern, PatternError>) {
    for &(text, matching, others) in cases {
        let pattern = compile(text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        for (values, expected) in [(matching, true), (others, false)] {
            for value in values {
                assert_eq!(pattern.matches(value), Ok(expected), "{text:?} on {value:?}");
            }
        }
    }
}

#[test]
fn like_matches_whole_values() {
    check(LIKE, TextPattern::like);
}

#[test]
fn like_does_not_backtrack() {
    let pattern = TextPattern::like(&("%a_".repeat(100) + "%b%")).unwrap();
    assert_eq!(pattern.matches(&"a".repeat(10_000)), Ok(false));
}

#[test]
fn regexp_agrees_with_java() {
    check(REGEXP, TextPattern::regexp);
}

/// As in Java 19 and later; before, `\b` disagreed with `\w`.
#[test]
fn word_boundaries_are_ascii() {
    check(&[(r"\bpump\b", &["泵pump站"], &[])], TextPattern::regexp);
}

#[test]
fn regexp_refuses_what_java_refuses() {
    for text in INVALID {
        let result = TextPattern::regexp(text);
        assert!(matches!(result, Err(PatternError::Invalid(_))), "{text:?}");
    }
}

#[test]
fn anchors_alone_need_no_backtracking() {
    let pattern = TextPattern::regexp("^(a+)+$").unwrap();
    assert_eq!(pattern.matches(&("a".repeat(1000) + "b")), Ok(false));
}

#[test]
fn runaway_patterns_are_too_complex() {
    let pattern = TextPattern::regexp(r"^(a|aa)+\1b").unwrap();
    assert_eq!(pattern.matches(&("a".repeat(100) + "cb")), Err(PatternError::TooComplex));
    for text in ["(".repeat(100_000), "[".repeat(100_000), "(a{9999}){9999}".into()] {
        assert_eq!(TextPattern::regexp(&text).unwrap_err(), PatternError::TooComplex);
    }
}

#[test]
fn a_large_pattern_takes_only_short_values() {
    assert_eq!(super::pattern_states(r"ab*(c|\d{2,5}){3}"), 20);
    let long = "a".repeat(1 << 20);
    let like = TextPattern::like(&format!("%{}b%", "a_".repeat(1000)));
    for pattern in [TextPattern::regexp("(a{1,50}){1,50}b"), like].map(Result::unwrap) {
        assert_eq!(pattern.matches("aa"), Ok(false));
        assert_eq!(pattern.matches(&long), Err(PatternError::TooComplex));
    }
}
