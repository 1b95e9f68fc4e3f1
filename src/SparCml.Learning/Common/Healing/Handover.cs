namespace SparCml.Learning.Common;

/// <summary>One attempt to give each rank the leader's bytes of the pieces that it lacks. Ranks that agree send nothing.</summary>
/// <remarks>
/// A rank whose state is worth keeping stages what arrives in temporary files, and loads it only when all is there. So if the leader is
/// lost in mid-transfer, the group still has a whole state. Any other rank loads each piece as it arrives, with no copy of it.
/// </remarks>
internal sealed class Handover(Communicator world, IEnumerable<StatePiece> pieces, List<Claim> claims, CancellationToken cancellation)
    : IDisposable
{
    private static readonly CollectiveOptions s_digests = new() { Name = "state digests" };

    private readonly StagedPiece[] _pieces = [.. pieces.Select(piece => new StagedPiece(piece))];
    private readonly int _leader = Claim.LeaderOf(claims);

    /// <summary>Whether this rank's state is now partly its own and partly the leader's.</summary>
    public bool IsTorn { get; private set; }

    private string Origin => $"The state of rank {_leader}";

    /// <exception cref="InvalidDataException">The leader's state does not fit this rank.</exception>
    public void Run()
    {
        List<List<(string Name, Digest Digest)>> inventories = Compare();
        string? MisfitOf(int rank) => StatePiece.Misfit(NamesOf(inventories[_leader]), NamesOf(inventories[rank]), Origin);
        if (MisfitOf(world.Rank) is { } misfit)
            throw new InvalidDataException(misfit);

        int[] ranks = [.. Enumerable.Range(0, world.Size).Where(rank => MisfitOf(rank) is null)];
        foreach ((int place, StagedPiece staged) in _pieces.Index())
        {
            Digest wanted = inventories[_leader][place].Digest;
            bool HasIt(int rank) => inventories[rank][place].Digest == wanted;
            int[] holders = Array.FindAll(ranks, rank => HasIt(rank) && !LoadsAtOnce(rank));
            int[] receivers = Array.FindAll(ranks, rank => !HasIt(rank) && claims[rank].Takes(staged.Piece, claims[_leader]));
            var stripes = new Stripes(world, holders, receivers, wanted, cancellation);
            if (receivers.Contains(world.Rank))
                Receive(staged, stripes);
            else if (LoadsAtOnce(world.Rank))
                staged.Apply(Origin);
            else if (receivers.Length > 0 && holders.Contains(world.Rank))
                Send(staged, stripes);
        }

        if (!LoadsAtOnce(world.Rank))
            Array.ForEach(_pieces, staged => staged.Apply(Origin));
        IsTorn = false;
    }

    public void Dispose() => Array.ForEach(_pieces, staged => staged.Dispose());

    private static IEnumerable<string> NamesOf(List<(string Name, Digest Digest)> inventory) => inventory.Select(piece => piece.Name);

    private static void Send(StagedPiece staged, Stripes stripes)
    {
        using var writer = new StripeWriter(stripes);
        staged.WriteTo(writer);
        writer.Finish();
    }

    private bool LoadsAtOnce(int rank) => rank != _leader && !claims[rank].IsWorthKeeping(claims[_leader]);

    /// <summary>Hashing reads all of a piece, so it is left out for those that no other rank could take.</summary>
    private List<List<(string Name, Digest Digest)>> Compare()
    {
        bool MayTravel(StatePiece piece) => claims.Where((_, rank) => rank != _leader).Any(claim => claim.Takes(piece, claims[_leader]));
        void Write(BinaryWriter writer, StagedPiece staged)
        {
            Digest digest = MayTravel(staged.Piece) ? Digest.Of(staged.WriteTo) : default;
            writer.Write(staged.Piece.Name);
            writer.Write(digest.LengthBytes);
            writer.Write(digest.Hash);
        }

        static (string, Digest) Read(BinaryReader reader) => (reader.ReadString(), new Digest(reader.ReadInt64(), reader.ReadUInt64()));
        return world.Exchange(writer => writer.WriteList(_pieces, Write), reader => reader.ReadList(Read), s_digests, cancellation);
    }

    private void Receive(StagedPiece staged, Stripes stripes)
    {
        using var reader = new StripeReader(stripes);
        if (!LoadsAtOnce(world.Rank))
        {
            staged.Stage(reader);
            return;
        }

        IsTorn = true;
        if (staged.Piece.Streams)
        {
            staged.Piece.ReadFrom(reader, reader.Length, Origin);
            return;
        }

        staged.Stage(reader);
        staged.Apply(Origin);
    }
}
