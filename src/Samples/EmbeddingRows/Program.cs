using SparCml;

await using Communicator world = await Communicator.JoinAsync();

// A batch has looked up row 7 twice, and one row of this rank's own. Rows come in any order, and repeats add up.
int[] rows = [7, 1000 + world.Rank, 7];
float[] values = [1, 2, 0.5f, 0.5f, 1, 2];
using RowVector<float> mine = RowVector.Create<float>(height: 1_000_000, rowLength: 2, rows, values);
using RowVector<float> sum = await world.AllReduceRowsAsync(mine);

if (world.Rank == 0)
    Console.WriteLine($"The sum has {sum.Count} rows, and row 7 is {sum[7][0]}, {sum[7][1]}.");
