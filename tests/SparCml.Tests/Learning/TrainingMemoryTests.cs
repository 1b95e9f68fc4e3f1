using SparCml.Learning;

namespace SparCml.Tests.Learning;

[Collection(nameof(Alone))]
public sealed class TrainingMemoryTests
{
    [Fact]
    public async Task More_ranks_than_rows_and_an_index_of_two_billion_take_little_memory()
    {
        using var scratch = new Scratch();
        long before = GC.GetTotalAllocatedBytes();
        foreach (Solver solver in Enum.GetValues<Solver>())
        {
            TrainingResult result = await Training.RunAsync(
                scratch.Write("huge", "1 2000000000:1\n0 5:1\n"), 5, new() { Solver = solver });
            Assert.Equal(
                (true, 1, 0), (result.Converged, result.Model.Classify([2_000_000_000, 77], [1, 9]), result.Model.Classify([5], [1])));
        }

        Assert.InRange(GC.GetTotalAllocatedBytes() - before, 0, 100 << 20);
    }
}
