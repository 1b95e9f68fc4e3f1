using System.Buffers;
using System.Globalization;
using System.IO.Hashing;
using System.Text;

namespace SparCml.Learning.Linear;

/// <summary>What may stand at the start of a row.</summary>
internal enum LabelForm
{
    Numbers,

    /// <summary>Words and no numbers, so that a stray line among numbers does not become a class.</summary>
    Words,

    /// <summary>Either, in rows that a model is only applied to.</summary>
    Any,

    /// <summary>Nothing: each line is all features.</summary>
    None,
}

/// <summary>Gives every label a number. That of a word is a hash, in a range that no number in a file can reach.</summary>
internal static class Labels
{
    public const int MaxClasses = 1000;

    private const int WordExponent = 200;

    private static readonly SearchValues<byte> s_notInWords = SearchValues.Create(",;|:#\x7F"u8);

    /// <summary>Numbers by value, and then words by their characters.</summary>
    public static Comparer<(double Value, string Text)> Order { get; } = Comparer<(double Value, string Text)>.Create((first, second) =>
        IsWord(first.Value) && IsWord(second.Value) ? string.CompareOrdinal(first.Text, second.Text) : first.Value.CompareTo(second.Value));

    public static bool IsWord(double label) => label > float.MaxValue;

    /// <summary>A word begins with a letter or an underscore, has no comma or control character, and names no number.</summary>
    public static bool IsWord(ReadOnlySpan<byte> text) =>
        text is [(>= (byte)'a' and <= (byte)'z') or (>= (byte)'A' and <= (byte)'Z') or (byte)'_' or >= 0x80, ..]
        && System.Text.Unicode.Utf8.IsValid(text) && !text.ContainsAnyInRange((byte)0, (byte)' ') && !text.ContainsAny(s_notInWords)
        && !Ascii.EqualsIgnoreCase(text, "nan"u8) && !Ascii.EqualsIgnoreCase(text, "inf"u8) && !Ascii.EqualsIgnoreCase(text, "infinity"u8);

    public static double OfWord(ReadOnlySpan<byte> word) => Math.ScaleB((XxHash3.HashToUInt64(word) >> 12) + 1, WordExponent);

    /// <returns>Null if it is neither a word nor a finite number.</returns>
    public static double? Parse(string text)
    {
        byte[] bytes = Encoding.UTF8.GetBytes(text);
        if (IsWord(bytes))
            return OfWord(bytes);
        bool isNumber = double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double number);
        return isNumber && Math.Abs(number) <= float.MaxValue ? number + 0.0 : null;
    }
}
