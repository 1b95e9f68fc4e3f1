using System.Globalization;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using SparCml.Kernels.Memory;

namespace SparCml.Learning.Linear;

/// <summary>Parses LIBSVM lines, <c>label index:value ...</c>, straight from UTF-8 bytes.</summary>
/// <param name="addsBias">Whether each row gets a last, constant entry.</param>
/// <param name="keepsSpellings">Whether labels are classes, whose spelling is noted.</param>
/// <param name="form">What a row begins with. A label may be followed by the row's weight, as <c>label:weight</c>.</param>
internal sealed class LibSvmParser(bool addsBias, bool keepsSpellings, LabelForm form = LabelForm.Numbers)
{
    public const int LargestIndex = int.MaxValue - 1;

    private const int MaxStorageEntries = 1 << 22;

    private Entry[] _storage = [];
    private int _stored;

    /// <summary>Adds the rows of whole lines to a piece.</summary>
    /// <exception cref="FormatException">The piece's last counted line is wrong.</exception>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Parse(ReadOnlySpan<byte> lines, Piece piece)
    {
        while (lines.IndexOf((byte)'\n') is >= 0 and var end)
        {
            piece.Lines++;
            ParseLine(lines[..(end + 1)], piece);
            lines = lines[(end + 1)..];
        }
    }

    /// <summary>Adds a copy of a row that is in memory, whose entries rise and are not zero.</summary>
    public void Add(Row row, Piece piece)
    {
        Span<Entry> entries = Reserve(row.Entries.Length + 1)[..row.Entries.Length];
        row.Entries.CopyTo(entries);
        piece.Lines++;
        AddRow(row.Label, row.Weight, entries, rises: true, hasZeros: false, piece);
    }

    private static bool EndsField(byte next) => next is (byte)' ' or (byte)'\n' or (byte)'\t' or (byte)'\r' or (byte)'#';

    /// <returns>False at the end of the line's data.</returns>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool SkipSpace(ReadOnlySpan<byte> line, ref int at)
    {
        while (line[at] is (byte)' ' or (byte)'\t' or (byte)'\r')
            at++;
        return line[at] is not ((byte)'\n' or (byte)'#');
    }

    private static ReadOnlySpan<byte> Field(ReadOnlySpan<byte> line, int start) =>
        line.Slice(start, line[start..].IndexOfAny(" \t\r\n#"u8));

    /// <summary>Reads a finite number that ends a field.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool TryNumber(ReadOnlySpan<byte> line, ref int at, out double value)
    {
        ReadOnlySpan<double> powers = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        int start = at;
        at += line[at] is (byte)'-' or (byte)'+' ? 1 : 0;
        int first = at;
        int point = -1;
        long digits = 0;
        for (uint digit; (digit = (uint)(line[at] - '0')) <= 9 || (line[at] == '.' && point < 0); at++)
        {
            if (digit <= 9)
                digits = (10 * digits) + digit;
            else
                point = at;
        }

        // Up to 15 digits and a power of ten are both exact, so their quotient is the correctly rounded number.
        int digitCount = at - first - (point < 0 ? 0 : 1);
        if (digitCount is > 0 and <= 15 && EndsField(line[at]))
        {
            value = point < 0 ? digits : digits / powers[at - point - 1];
            value = line[start] == '-' ? -value : value;
            return true;
        }

        at = start + Field(line, start).Length;
        return double.TryParse(line[start..at], NumberStyles.Float, CultureInfo.InvariantCulture, out value)
            && Math.Abs(value) <= float.MaxValue;
    }

    /// <summary>Whether <c>label:weight</c> could as well be a row's first feature, in a line that has no label.</summary>
    private static bool CouldBeFeature(ReadOnlySpan<byte> labelText, double label, ReadOnlySpan<Entry> entries) =>
        !labelText.ContainsAnyExceptInRange((byte)'0', (byte)'9') && (entries.IsEmpty || label < entries[0].Index);

    private static void SortAndCheck(Span<Entry> entries)
    {
        entries.Sort();
        for (int i = 1; i < entries.Length; i++)
        {
            if (entries[i].Index == entries[i - 1].Index)
                throw new FormatException($"index {entries[i].Index} is repeated");
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ParseLine(ReadOnlySpan<byte> line, Piece piece)
    {
        // Files joined with cat keep their byte-order marks.
        int at = line.StartsWith("\uFEFF"u8) ? 3 : 0;
        // Without labels, an empty line is a row without features.
        if (!SkipSpace(line, ref at) && (form != LabelForm.None || line[at] == '#'))
            return;
        ReadOnlySpan<byte> head = form == LabelForm.None ? default : Field(line, at);
        int colon = head.IndexOf((byte)':');
        ReadOnlySpan<byte> labelText = colon < 0 ? head : head[..colon];
        double label = form == LabelForm.None ? double.NaN : ParseLabel(line, at, labelText);
        double weight = 1;
        int weightAt = at + colon + 1;
        if (colon >= 0 && !(TryNumber(line, ref weightAt, out weight) && (weight >= 0 || form == LabelForm.Any)))
            throw LineErrors.OfLabel(line, head, form);
        if (keepsSpellings && !piece.Spellings.ContainsKey(label) && piece.Spellings.Count <= Labels.MaxClasses)
            piece.Spellings[label] = Encoding.UTF8.GetString(labelText);

        Span<Entry> entries = ParseFeatures(line, at + head.Length, out bool rises, out bool hasZeros);
        if (colon >= 0)
            piece.NoteWeight(head, weight, isDoubtful: CouldBeFeature(labelText, label, entries));
        AddRow(label, (float)weight, entries, rises, hasZeros, piece);
    }

    private double ParseLabel(ReadOnlySpan<byte> line, int at, ReadOnlySpan<byte> text)
    {
        if (Labels.IsWord(text))
            return form != LabelForm.Numbers ? Labels.OfWord(text) : throw LineErrors.OfLabel(line, Field(line, at), form);
        int end = at;
        bool hasWeight = line[at + text.Length] == ':';
        bool isNumber = hasWeight
            ? double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double number)
                && Math.Abs(number) <= float.MaxValue
            : TryNumber(line, ref end, out number);
        // Adding zero makes one label of 0 and −0.
        return isNumber && form != LabelForm.Words ? number + 0.0 : throw LineErrors.OfLabel(line, Field(line, at), form);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Span<Entry> ParseFeatures(ReadOnlySpan<byte> line, int at, out bool areRising, out bool haveZeros)
    {
        Span<Entry> entries = Reserve((line.Length / 4) + 2);
        int count = 0;
        int previous = -1;
        bool rises = true;
        bool hasZeros = false;
        while (SkipSpace(line, ref at))
        {
            int start = at;
            long index = 0;
            for (uint digit; (digit = (uint)(line[at] - '0')) <= 9 && index <= LargestIndex; at++)
                index = (10 * index) + digit;
            if (at == start && line[at..].StartsWith("qid:"u8))
            {
                at += Field(line, at).Length;
                continue;
            }

            if (at == start || line[at++] != ':' || index > LargestIndex || !TryNumber(line, ref at, out double value))
                throw LineErrors.OfFeature(line, Field(line, start));
            rises &= index > previous;
            hasZeros |= (float)value == 0;
            previous = (int)index;
            entries[count++] = new Entry((int)index, (float)value);
        }

        areRising = rises;
        haveZeros = hasZeros;
        return entries[..count];
    }

    private void AddRow(double label, float weight, Span<Entry> entries, bool rises, bool hasZeros, Piece piece)
    {
        if (!rises)
            SortAndCheck(entries);
        if (entries is [var first, ..])
        {
            piece.UsesIndexZero |= first.Index == 0;
            piece.LargestIndex = Math.Max(piece.LargestIndex, entries[^1].Index);
        }

        int count = hasZeros ? 0 : entries.Length;
        for (int i = count; i < entries.Length; i++)
        {
            if (entries[i].Value != 0)
                entries[count++] = entries[i];
        }

        piece.NonZeros += count;
        if (addsBias)
            _storage[_stored + count++] = new Entry(Entry.Bias, 1);
        piece.Rows.Add(new Row(label, weight, _storage, _stored, count));
        _stored += count;
    }

    /// <summary>Rows go into arrays that grow by starting a new one, so nothing is ever copied.</summary>
    private Span<Entry> Reserve(int count)
    {
        if (_stored + count > _storage.Length)
        {
            _storage = GC.AllocateUninitializedArray<Entry>(
                Math.Max(count, Math.Clamp(4 * _storage.Length, 1 << 12, MaxStorageEntries)), pinned: true);
            HugePages.Request((nuint)Marshal.UnsafeAddrOfPinnedArrayElement(_storage, 0), (long)_storage.Length * Unsafe.SizeOf<Entry>());
            _stored = 0;
        }

        return _storage.AsSpan(_stored, count);
    }
}
