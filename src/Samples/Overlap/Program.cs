using SparCml;

await using Communicator world = await Communicator.JoinAsync();

// Every rank holds coordinate 7, and one of its own, of a billion.
using SparseVector<float> mine = SparseVector.Create<float>(1_000_000_000, [7, 1000 + world.Rank], [1, 0.5f]);
Task<SparseVector<float>> pending = world.AllReduceAsync(mine);

// The sum is under way while this runs.
double work = Enumerable.Range(1, 1_000_000).Sum(i => 1.0 / i);

using SparseVector<float> sum = await pending;
Console.WriteLine($"Rank {world.Rank} of {world.Size}: {sum.Count} entries, sum[7] = {sum[7]}, work = {work:0.00}");
