namespace SparCml.Learning.Common;

/// <summary>Gives all ranks the state of the <i>leader</i>, which is furthest on. Every rank calls each method, and it blocks.</summary>
/// <remarks>
/// If no rank has trained yet, each that sees a checkpoint reads it first. Hosts that share no folder may see different ones, and then the
/// latest leads. A rank that cannot take the leader's state leaves the group, so that the others go on without it.
/// </remarks>
/// <param name="world">The group.</param>
/// <param name="pieces">The state. It is read anew in each healing.</param>
/// <param name="stage">How far this rank's state has come. Loading the pieces has to bring it up to date.</param>
internal sealed class Healer(Communicator world, IEnumerable<StatePiece> pieces, Func<Int128> stage)
{
    private static readonly CollectiveOptions s_claims = new() { Name = "state claims" };

    public Standing Standing { get; set; } = world.LastChange?.JoinedRanks.Contains(world.Rank) == true ? Standing.Empty : Standing.Fresh;

    public ICheckpoint? Checkpoint { get; init; }

    public CancellationToken Cancellation { get; init; }

    /// <summary>Heals, trains, and regroups whenever a rank is lost or nodes wait, until the training is complete.</summary>
    /// <param name="train">Returns true if the training is complete, and false if all ranks have agreed to let nodes in.</param>
    public void Run(Func<bool> train)
    {
        while (true)
        {
            try
            {
                Heal();
                if (train())
                {
                    // No rank leaves until all are done, since one that is behind would need its state.
                    world.Wait(world.BarrierAsync(cancellationToken: Cancellation));
                    return;
                }
            }
            catch (RankLostException)
            {
                // The survivors go on below. On a rank that is itself cut off, the regroup throws.
            }

            Regroup();
        }
    }

    /// <summary>After a loss: regroups and heals, as often as it takes.</summary>
    /// <returns>The leader.</returns>
    public int Recover()
    {
        while (true)
        {
            Regroup();
            try
            {
                return Heal();
            }
            catch (RankLostException)
            {
                // Another rank has gone meanwhile.
            }
        }
    }

    /// <returns>The leader.</returns>
    /// <exception cref="InvalidDataException">The checkpoint cannot be used, or the leader's state does not fit this rank.</exception>
    public int Heal()
    {
        List<Claim> claims = Compare(after: () => Checkpoint?.Claim());
        if (claims.TrueForAll(claim => claim.Standing < Standing.Resumed) && claims.Exists(claim => claim.SeesCheckpoint))
            claims = Compare(after: Resume);
        int leader = Claim.LeaderOf(claims);
        if (claims[leader].Standing == Standing.Empty)
            throw new CollectiveException("Every rank that held the training's state is lost, and there is no checkpoint.");

        using var handover = new Handover(world, pieces, claims, Cancellation);
        try
        {
            handover.Run();
        }
        catch (Exception e)
        {
            if (handover.IsTorn)
                Standing = Standing.Empty;
            if (FileProblem.Is(e))
                world.Dispose();
            throw;
        }

        Standing = Standing.Live;
        return leader;
    }

    private void Regroup() => world.RegroupAsync(long.CreateSaturating(stage()), Cancellation).GetAwaiter().GetResult();

    private void Resume()
    {
        if (Checkpoint?.Exists != true)
            return;
        Checkpoint.Load();
        Standing = Standing.Resumed;
    }

    /// <summary>A problem with the checkpoint ends a job that has not begun on all ranks. A running job loses only that rank.</summary>
    private List<Claim> Compare(Action after)
    {
        Exception? problem = FileProblem.Of(after);
        Standing standing = problem is null ? Standing : Standing.Empty;
        var mine = new Claim(standing, standing < Standing.Resumed ? 0 : stage(), Checkpoint?.Exists == true, problem);
        List<Claim> claims = world.Exchange(mine.Write, Claim.Read, s_claims, Cancellation);
        if (!claims.Exists(claim => claim.Standing == Standing.Live))
            return (problem ?? claims.Find(claim => claim.Problem is not null)?.Problem) is { } first ? throw first : claims;
        if (problem is null)
            return claims;
        world.Dispose();
        throw problem;
    }
}
