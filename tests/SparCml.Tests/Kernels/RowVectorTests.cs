using System.Numerics;
using CsCheck;
using SparCml.Numerics;

namespace SparCml.Tests.Kernels;

public class RowVectorTests
{
    [Fact]
    public void Rows_in_any_order_add_up_as_in_a_plain_loop() =>
        Gen.Select(Gen.OneOfConst(1, 7, 5000, int.MaxValue), Gen.Int[1, 70], Gen.OneOfConst(0, 1, 30, 700), Gen.Int).Holds(c =>
        {
            (int height, int rowLength, int count, int seed) = c;
            Check<float>();
            Check<double>();
            Check<int>();
            Check<long>();
            Check<byte>();
            Check<Half>();
            Check<BFloat16>();

            void Check<T>()
                where T : unmanaged, INumber<T>
            {
                using Tables<T> tables = Tables.Of<T>(Shape.Random, ranks: 1, height, rowLength, count, seed);
                tables.AssertSummed([tables[0]]);
            }
        }, count: 30);

    [Fact]
    public void One_row_given_a_million_times_is_summed_in_floats_and_rounded_once()
    {
        const int Repeats = 1_000_000;
        long[] rows = [.. Enumerable.Repeat(3L, Repeats)];
        using RowVector<float> floats = RowVector.Create<float>(5, 2, rows, [.. Enumerable.Repeat(1f, 2 * Repeats)]);
        Assert.Equal([Repeats, Repeats], floats[3].ToArray());
        using RowVector<BFloat16> bfloats = RowVector.Create<BFloat16>(5, 1, rows, [.. Enumerable.Repeat((BFloat16)1f, Repeats)]);
        Assert.Equal([(BFloat16)1e6f], bfloats.Values.ToArray());
        using RowVector<Half> halves = RowVector.Create<Half>(5, 1, rows, [.. Enumerable.Repeat((Half)0.03125f, Repeats)]);
        Assert.Equal([(Half)31_250f], halves.Values.ToArray());
    }

    [Fact]
    public void A_row_of_zeros_is_present_and_an_absent_one_is_empty()
    {
        using RowVector<float> vector = RowVector.Create<float>(4, 2, [2, 0, 2], [1, -0f, 5, 6, -1, -0f]);
        Assert.Equal([0, 2], vector.Rows.ToArray());
        Assert.Equal([0, 0], Array.ConvertAll(vector[2].ToArray(), BitConverter.SingleToInt32Bits));
        Assert.True(vector[1].IsEmpty);
        Assert.Equal("2 of 4 rows of 2", vector.ToString());
    }

    [Fact]
    public void Bad_input_is_refused_with_its_cause()
    {
        Assert.Contains("Row 4 lies outside a table of 4 rows, at position 1", Refusal(() => RowVector.Create<int>(4, 1, [0, 4], [1, 1])));
        Assert.Contains("Row 4294967296 lies outside", Refusal(() => RowVector.Create<int>(4, 1, [1L << 32], [1])));
        Assert.Contains("2 rows of 3 do not make 5 values", Refusal(() => RowVector.Create<int>(4, 3, [0, 1], new int[5])));
        Assert.Contains("rowLength", Refusal(() => RowVector.Empty<int>(4, 0)));

        RowVector<int> vector = RowVector.Empty<int>(4, 1);
        Assert.Throws<ArgumentOutOfRangeException>(() => vector[4].Length);
        vector.Dispose();
        Assert.Throws<ObjectDisposedException>(() => vector.Rows.Length);

        static string Refusal(Func<object> create) => Assert.ThrowsAny<ArgumentException>(create).Message;
    }
}
