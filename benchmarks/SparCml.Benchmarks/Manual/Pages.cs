using System.Text.RegularExpressions;

namespace SparCml.Benchmarks.Manual;

/// <summary>The README and docs/performance.md. The text from <c>&lt;!-- measured: NAME --&gt;</c> to its end is rewritten.</summary>
/// <param name="root">The checkout.</param>
internal sealed class Pages(string root)
{
    private readonly string[] _paths = [Path.Combine(root, "README.md"), Path.Combine(root, "docs", "performance.md")];

    public string Figures => Path.Combine(root, "docs", "figures");

    /// <summary>With three significant digits, but never with an exponent.</summary>
    public static string Number(double value) => value >= 100 ? $"{value:#,0}" : $"{(decimal)double.Parse($"{value:g3}", null)}";

    public static string Times(double ratio) => ratio >= 20 ? $"{ratio:0}×" : ratio >= 1.5 ? $"{ratio:0.0}×" : $"{ratio:0.00}×";

    /// <summary>Both times and their ratio, which is in bold if it meets the target that follows it.</summary>
    public static string Cell(Race race)
    {
        string ratio = Times(race.Ratio);
        if (race.IsMet)
            ratio = $"**{ratio}**";
        else if (Math.Round(race.Ratio, 1) >= race.Target)
            ratio = $"{race.Ratio:0.00}×";
        return $"{Number(race.Ours)}, {Number(race.Theirs)}: {ratio} ({race.Target})";
    }

    /// <summary>A row for each setup that has one of the cases, and a column for each case.</summary>
    public void Put(string name, string corner, List<Race> races, params (string Case, string Heading, Func<Race, string> Cell)[] columns)
    {
        IEnumerable<string[]> rows = races.GroupBy(race => race.Setup).Select(setup => (string[])
        [
            setup.Key,
            .. columns.Select(column => setup.FirstOrDefault(race => race.Case == column.Case) is { } race ? column.Cell(race) : ""),
        ]);
        Put(name, [[corner, .. columns.Select(column => column.Heading)], .. rows]);
    }

    /// <summary>The first row has the headings.</summary>
    public void Put(string name, string[][] table)
    {
        static string Line(string[] cells) => $"|{string.Concat(cells.Select(cell => cell.Length == 0 ? " |" : $" {cell} |"))}";
        string rule = $"|{string.Concat(table[0].Select(_ => "---|"))}";
        Put(name, string.Join('\n', [Line(table[0]), rule, .. table[1..].Select(Line)]));
    }

    private void Put(string name, string text)
    {
        var place = new Regex($"(?<=<!-- measured: {Regex.Escape(name)} -->).*?(?=<!-- end -->)", RegexOptions.Singleline);
        string[] paths = Array.FindAll(_paths, path => place.IsMatch(File.ReadAllText(path)));
        if (paths is [])
            throw new InvalidOperationException($"No page has a place for '{name}', which is:\n{text}");
        foreach (string path in paths)
            File.WriteAllText(path, place.Replace(File.ReadAllText(path), _ => $"\n\n{text}\n\n"));
    }
}
