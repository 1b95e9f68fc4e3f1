using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace SparCml.Learning.Linear;

/// <summary>Says why a line does not parse. Most such lines are good ones of another format, so those are looked for first.</summary>
internal static partial class LineErrors
{
    private const int MaxShownCharacters = 40;

    public static FormatException OfLabel(ReadOnlySpan<byte> line, ReadOnlySpan<byte> field, LabelForm form)
    {
        string text = Encoding.UTF8.GetString(field);
        string[] sides = text.Split(':');
        double? label = Labels.Parse(sides[0]);
        return new FormatException(OtherFormat(line) ?? (
            SeveralLabels().IsMatch(text)
                ? $"the line has several labels ('{Shown(text)}'), and a row takes one. If that is one number, write a decimal point"
            : label is null ? $"the label '{Shown(sides[0])}' is not a finite number within the range of a float, nor a word"
            : Labels.IsWord(label.Value) && form == LabelForm.Numbers
                ? $"the label '{Shown(sides[0])}' is not a finite number, as the first row's is and a regression's have to be"
            : !Labels.IsWord(label.Value) && form == LabelForm.Words
                ? $"the label '{Shown(sides[0])}' is a number, but the first row's is a word"
            : $"the weight in '{Shown(text)}' is not a finite number of 0 or more"));
    }

    public static FormatException OfFeature(ReadOnlySpan<byte> line, ReadOnlySpan<byte> field)
    {
        string text = Encoding.UTF8.GetString(field);
        const int Limit = LibSvmParser.LargestIndex;
        return new FormatException(OtherFormat(line) ?? (
            text.Split(':') is not [var index, var value] ? $"'{Shown(text)}' is not index:value"
            : !int.TryParse(index, NumberStyles.None, CultureInfo.InvariantCulture, out int parsed) || parsed > Limit
                ? $"the index in '{Shown(text)}' is not a whole number from 0 to {Limit}"
            : value.Contains(',') ? $"'{Shown(text)}' has a comma; write a decimal point, and spaces between features"
            : $"the value in '{Shown(text)}' is not a finite number within the range of a float"));
    }

    private static string? OtherFormat(ReadOnlySpan<byte> bytes)
    {
        const string Expected = "a LIBSVM line is 'label index:value index:value ...'";
        const int MaxLookedAtBytes = 4096;
        string line = Encoding.UTF8.GetString(bytes[..Math.Min(bytes.Length, MaxLookedAtBytes)]).Split('#')[0].Trim();
        bool hasPairs = line.Contains(':');
        return line.Any(character => character == '\uFFFD' || (char.IsControl(character) && character != '\t'))
            ? $"this is no text, but {Expected}"
            : line.Contains('|') ? $"this looks like Vowpal Wabbit's format, but {Expected}"
            : Prose().IsMatch(line) ? $"this is no LIBSVM text; {Expected}"
            : !hasPairs && line.AsSpan().ContainsAny(',', ';') ? $"this looks like CSV, but {Expected}"
            : Header().IsMatch(line) ? $"this looks like a header with the counts of rows, features and labels; remove it, since {Expected}"
            : null;
    }

    private static string Shown(string field) => field.Length > MaxShownCharacters ? $"{field[..MaxShownCharacters]}..." : field;

    [GeneratedRegex(@"^\w+(,\w+)+$")]
    private static partial Regex SeveralLabels();

    [GeneratedRegex(@"^\p{L}+[,.:]? +\p{L}+([,.:]?( |$))")]
    private static partial Regex Prose();

    [GeneratedRegex(@"^\d+\s+\d+\s+\d+$")]
    private static partial Regex Header();
}
