namespace SparCml.Tests.Transports;

/// <summary>A group's size, and those of its ranks that live in this process: all of them, or under MPI one at most.</summary>
public sealed class Team(int size, IEnumerable<Communicator> here) : List<Communicator>(here)
{
    public int Size => size;
}

/// <summary>Ranks on one transport, and a sub-group of each size.</summary>
public abstract class GroupFixture : IAsyncLifetime
{
    /// <summary>The size of the whole group, unless it is made of processes.</summary>
    protected const int Nodes = 9;

    private readonly List<Team> _bySize = [];

    public int Size => _bySize.Count;

    /// <summary>The first so many ranks, or all if there are fewer.</summary>
    public Team this[int size] => _bySize[Math.Min(size, Size) - 1];

    public async Task InitializeAsync()
    {
        Communicator[] world = await StartAsync();
        for (int size = 1; size < world[0].Size; size++)
        {
            Communicator[] parts = await world.OnAll(rank => rank.SplitAsync(rank.Rank < size ? 0 : 1));
            _bySize.Add(new Team(size, parts.Where((_, place) => world[place].Rank < size)));
        }

        _bySize.Add(new Team(world[0].Size, world));
    }

    public virtual int HostOf(int rank) => 0;

    public abstract Task DisposeAsync();

    protected abstract Task<Communicator[]> StartAsync();
}
