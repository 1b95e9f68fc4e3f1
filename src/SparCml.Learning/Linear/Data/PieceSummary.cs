using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>A piece without its rows, as the ranks tell each other of it.</summary>
internal sealed record PieceSummary(
    int File, int Part, string Path, long Lines, int Rows, long NonZeros, int LargestIndex, bool UsesIndexZero,
    (double Value, string Text)[] Spellings, WeightEvidence Weights, DataError? Error)
{
    public bool HasFeatures => LargestIndex > 0 || UsesIndexZero;

    public static PieceSummary Of(Piece piece, string path) => new(
        piece.File, piece.Part, piece.Error is null ? "" : path, piece.Lines, piece.Rows.Count, piece.NonZeros, piece.LargestIndex,
        piece.UsesIndexZero, [.. piece.Spellings.Select(spelling => (spelling.Key, spelling.Value))], piece.Weights, piece.Error);

    public static PieceSummary Read(BinaryReader reader) => new(
        reader.ReadInt32(), reader.ReadInt32(), reader.ReadString(), reader.ReadInt64(), reader.ReadInt32(), reader.ReadInt64(),
        reader.ReadInt32(), reader.ReadBoolean(),
        [.. reader.ReadList(_ => (reader.ReadDouble(), reader.ReadString()))],
        new WeightEvidence(reader.ReadInt64(), reader.ReadInt64(), reader.ReadInt64(), reader.ReadInt64(), reader.ReadString()),
        reader.ReadBoolean() ? new DataError(reader.ReadString(), reader.ReadBoolean()) : null);

    public static void Write(BinaryWriter writer, PieceSummary summary)
    {
        writer.Write(summary.File);
        writer.Write(summary.Part);
        writer.Write(summary.Path);
        writer.Write(summary.Lines);
        writer.Write(summary.Rows);
        writer.Write(summary.NonZeros);
        writer.Write(summary.LargestIndex);
        writer.Write(summary.UsesIndexZero);
        writer.Write(summary.Spellings.Length);
        foreach ((double value, string text) in summary.Spellings)
        {
            writer.Write(value);
            writer.Write(text);
        }

        writer.Write(summary.Weights.Rows);
        writer.Write(summary.Weights.DoubtfulRows);
        writer.Write(summary.Weights.UnitRows);
        writer.Write(summary.Weights.FirstLine);
        writer.Write(summary.Weights.FirstField ?? "");
        writer.Write(summary.Error is not null);
        if (summary.Error is null)
            return;
        writer.Write(summary.Error.Cause);
        writer.Write(summary.Error.IsInLastLine);
    }
}
