using System.Text;

namespace SparCml.Learning.Common;

/// <summary>Which ranks take a piece of state from the leader.</summary>
internal enum Sharing
{
    /// <summary>All do.</summary>
    Shared,

    /// <summary>A rank that has trained keeps its own, and any other starts from the leader's.</summary>
    Own,

    /// <summary>A rank that has trained keeps its own. Any other takes it only if it is a checkpoint's, and else starts afresh.</summary>
    Residual,
}

/// <summary>A named part of a training's state. Names may repeat, as with two optimizers; the order tells them apart.</summary>
/// <param name="Name">For errors and checkpoints.</param>
/// <param name="Save">Writes it, at any length, and makes no collective call.</param>
/// <param name="Load">Replaces it with what <paramref name="Save"/> wrote, here or on another rank.</param>
internal sealed record StatePiece(string Name, Action<BinaryWriter> Save, Action<BinaryReader> Load)
{
    public Sharing Sharing { get; init; }

    /// <summary>
    /// Whether the same state is always saved as the same bytes, with no seeking, and a load that is cut short can be repeated.
    /// If not, the piece goes through a temporary file, and every rank loads it, even one that has it already.
    /// </summary>
    public bool Streams { get; init; } = true;

    /// <summary>Runs in place of <see cref="Load"/> on a rank that keeps what it has.</summary>
    public Action? Keep { get; init; }

    /// <summary>Whether it belongs in a checkpoint.</summary>
    public bool IsStored { get; init; } = true;

    /// <returns>Null if a state with those pieces fits a rank with these.</returns>
    public static string? Misfit(IEnumerable<string> theirs, IEnumerable<string> mine, string origin) => theirs.SequenceEqual(mine)
        ? null
        : $"{origin} holds {string.Join(", ", theirs)}; but this rank has registered {string.Join(", ", mine)}.";

    public void WriteTo(Stream stream)
    {
        using var writer = new BinaryWriter(stream, Encoding.UTF8, leaveOpen: true);
        Save(writer);
    }

    /// <param name="stream">Has the piece from its position on.</param>
    /// <param name="lengthBytes">The piece's.</param>
    /// <param name="origin">Where it is from, for errors.</param>
    /// <exception cref="InvalidDataException">It does not fit.</exception>
    public void ReadFrom(Stream stream, long lengthBytes, string origin)
    {
        using var reader = new BinaryReader(stream, Encoding.UTF8, leaveOpen: true);
        long start = stream.Position;
        try
        {
            Load(reader);
            if (stream.Position - start != lengthBytes)
                throw new InvalidDataException($"It has {lengthBytes} bytes, and {stream.Position - start} were read.");
        }
        catch (Exception e) when (e is InvalidDataException or EndOfStreamException or ArgumentException)
        {
            throw new InvalidDataException($"{origin} does not fit this rank's '{Name}'. {e.Message}", e);
        }
    }
}
