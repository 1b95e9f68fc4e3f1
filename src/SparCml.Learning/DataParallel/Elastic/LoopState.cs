using System.Text;
using SparCml.Learning.Common;

namespace SparCml.Learning.DataParallel;

/// <summary>All that is registered with a loop, and its form in a checkpoint. <c>docs/formats.md</c> describes that.</summary>
internal sealed class LoopState
{
    private readonly List<StatePiece> _pieces = [];
    private readonly List<Memory<float>> _residuals = [];

    public IReadOnlyList<Memory<float>> Residuals => _residuals;

    /// <summary>The residuals together are the last. It is a view, which shows later additions too.</summary>
    public IEnumerable<StatePiece> Pieces => _pieces.Append(ResidualPiece);

    private List<StatePiece> Stored => _pieces.FindAll(piece => piece.IsStored);

    private StatePiece ResidualPiece =>
        new("residuals", writer => WriteResiduals(writer, _residuals), ReadResiduals) { Sharing = Sharing.Residual };

    public void Add(StatePiece piece) => _pieces.Add(piece);

    public void AddResidual(Memory<float> residual)
    {
        if (!residual.IsEmpty)
            _residuals.Add(residual);
    }

    /// <param name="file">It has to seek, since a piece's length goes before it.</param>
    /// <param name="residuals">Stand in for this rank's own.</param>
    public void Save(Stream file, IReadOnlyList<Memory<float>> residuals)
    {
        using var writer = new BinaryWriter(file, Encoding.UTF8, leaveOpen: true);
        writer.Write(Stored.Count);
        Stored.ForEach(piece => writer.Write(piece.Name));
        foreach (StatePiece piece in Stored)
        {
            long lengthAt = file.Position;
            writer.Write(0L);
            piece.WriteTo(file);
            long end = file.Position;
            file.Position = lengthAt;
            writer.Write(end - lengthAt - sizeof(long));
            file.Position = end;
        }

        WriteResiduals(writer, residuals);
    }

    /// <param name="file">Has what <see cref="Save"/> wrote, from its position on.</param>
    /// <param name="end">The position at which that ends.</param>
    /// <param name="origin">Where it is from, for errors.</param>
    public void Load(Stream file, long end, string origin)
    {
        using var reader = new BinaryReader(file, Encoding.UTF8, leaveOpen: true);
        List<string> names = reader.ReadList(_ => reader.ReadString());
        if (StatePiece.Misfit(names, Stored.Select(piece => piece.Name), origin) is { } misfit)
            throw new InvalidDataException(misfit);
        Stored.ForEach(piece => piece.ReadFrom(file, lengthBytes: reader.ReadInt64(), origin));
        ResidualPiece.ReadFrom(file, end - file.Position, origin);
    }

    private static void WriteResiduals(BinaryWriter writer, IReadOnlyList<Memory<float>> residuals)
    {
        writer.Write(residuals.Count);
        foreach (Memory<float> residual in residuals)
            writer.WriteArray<float>(residual.Span);
    }

    private void ReadResiduals(BinaryReader reader)
    {
        int count = reader.ReadInt32();
        if (count != _residuals.Count)
            throw new InvalidDataException($"It has {count}, and this rank has {_residuals.Count}.");
        _residuals.ForEach(residual => reader.ReadArrayInto(residual.Span));
    }
}
