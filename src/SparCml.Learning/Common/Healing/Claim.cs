namespace SparCml.Learning.Common;

/// <summary>Where a rank's state comes from. A later one here is worth more. The numbers go on the wire.</summary>
internal enum Standing : byte
{
    /// <summary>It has none: it has joined a running group, or a loss has cut its loading short.</summary>
    Empty = 0,

    /// <summary>It is as its program has made it.</summary>
    Fresh = 1,

    /// <summary>It has read a checkpoint, and has not been healed since.</summary>
    Resumed = 2,

    /// <summary>It has been healed, and may have trained since.</summary>
    Live = 3,
}

/// <summary>What a rank tells the others before they heal.</summary>
/// <param name="Standing">Where its state comes from.</param>
/// <param name="Stage">How far that has come.</param>
/// <param name="SeesCheckpoint">Whether it could resume.</param>
/// <param name="Problem">What went wrong with its checkpoint, if anything.</param>
internal sealed record Claim(Standing Standing, Int128 Stage, bool SeesCheckpoint, Exception? Problem)
{
    /// <summary>The first of the ranks whose state is worth most.</summary>
    public static int LeaderOf(IEnumerable<Claim> claims) => claims.Index().MaxBy(rank => (rank.Item.Standing, rank.Item.Stage)).Index;

    public static Claim Read(BinaryReader reader)
    {
        var standing = (Standing)reader.ReadByte();
        var stage = new Int128(reader.ReadUInt64(), reader.ReadUInt64());
        bool seesCheckpoint = reader.ReadBoolean();
        return new Claim(standing, stage, seesCheckpoint, FileProblem.Read(reader));
    }

    public void Write(BinaryWriter writer)
    {
        writer.Write((byte)Standing);
        writer.Write((ulong)(Stage >>> 64));
        writer.Write((ulong)Stage);
        writer.Write(SeesCheckpoint);
        FileProblem.Write(writer, Problem);
    }

    /// <summary>Whether this rank has to end with the leader's bytes of a piece.</summary>
    public bool Takes(StatePiece piece, Claim leader) => piece.Sharing switch
    {
        Sharing.Shared => true,
        Sharing.Own => Standing != Standing.Live,
        _ => leader.Standing == Standing.Resumed,
    };

    /// <summary>Whether the group could come to need this rank's state, if the leader is lost before all of its own has arrived.</summary>
    public bool IsWorthKeeping(Claim leader) =>
        Standing == Standing.Live || (Standing, leader.Standing) is (Standing.Fresh, Standing.Fresh);
}
