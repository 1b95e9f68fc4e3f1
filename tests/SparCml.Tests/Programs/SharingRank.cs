using System.Text.Json.Nodes;
using SparCml.Cli;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Programs;

/// <summary>A rank that does nothing but sum in its host's region, so that a signal at any moment is likely to find it writing.</summary>
/// <remarks>
/// It checks every value of every result, and after each regroup those of a result that it kept from each earlier generation. It prints a
/// line after every few steps.
/// </remarks>
internal static class SharingRank
{
    private const int Entries = 200_000;

    public static async Task RunAsync()
    {
        await using Communicator world = await Communicator.JoinAsync(new JoinOptions { LoggerFactory = Output.Log });
        List<(SparseVector<int> Sum, int Value)> kept = [];
        int[] indices = [.. Enumerable.Range(0, Entries).Select(entry => 16 * entry)];
        int[] values = new int[Entries];
        int step = 0;
        // No test lasts this long.
        for (int steps = 0; steps < 100_000; steps++)
        {
            try
            {
                await StepAsync(++step);
            }
            catch (RankLostException lost)
            {
                Output.Note(lost.Message);
                if (await Record.ExceptionAsync(() => world.RegroupAsync()) is { } error)
                {
                    Output.Note(error.Message);
                    Environment.ExitCode = 1;
                    return;
                }

                step = 0;
            }
        }

        // Values differ from step to step and from generation to generation, so one that is stale or torn shows.
        async Task StepAsync(int number)
        {
            int unit = (1000 * world.Generation) + number;
            int expected = unit * ((1 << world.Size) - 1);
            Array.Fill(values, unit << world.Rank);
            using SparseVector<int> mine = SparseVector.Create<int>(16 * Entries, indices, values);
            AssertLiesInRegion(mine);
            SparseVector<int> sum = await world.AllReduceAsync(mine);
            Algorithm algorithm = world.LastAlgorithm;
            Check(sum, expected);
            if (number == 1)
                kept.Add((sum, expected));
            else
                sum.Dispose();

            await world.AllReduceInPlaceAsync<int>(values);
            Assert.False(values.AsSpan().ContainsAnyExcept(expected));
            if (number % 10 != 0)
                return;
            kept.ForEach(earlier => Check(earlier.Sum, earlier.Value));
            Output.Json(new JsonObject { ["size"] = world.Size, ["kept"] = kept.Count, ["algorithm"] = $"{algorithm}" });
        }

        void AssertLiesInRegion(SparseVector<int> input)
        {
            using Part<int> part = input.Retain();
            Assert.True(world.Handle.Setup.Transport.Region is { } region && part.LiesIn(region));
        }

        void Check(SparseVector<int> sum, int value) =>
            Assert.True(sum.Indices.SequenceEqual(indices) && !sum.Values.ContainsAnyExcept(value));
    }
}
