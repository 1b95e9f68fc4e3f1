using System.Globalization;
using System.Numerics;
using CsCheck;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;
using SparCml.Numerics;

namespace SparCml.Tests.Kernels;

public sealed class NarrowValueTests
{
    [Fact]
    public void Every_bfloat16_survives_a_float_and_its_text()
    {
        for (int bits = 0; bits <= ushort.MaxValue; bits++)
        {
            var value = BFloat16.FromBits((ushort)bits);
            if (float.IsNaN((float)value))
            {
                Assert.True(float.IsNaN((float)(BFloat16)(float)value));
                continue;
            }

            Assert.Equal(bits, ((BFloat16)(float)value).Bits);
            Assert.Equal(bits, Parse<BFloat16>(value.ToString(null, CultureInfo.InvariantCulture)).Bits);
        }
    }

    [Fact]
    public void A_float_rounds_to_the_nearer_bfloat16_and_a_tie_to_the_even_one() =>
        Gen.Select(Gen.Int[0, 0x7F7E], Gen.OneOf(Gen.Int[0, 0xFFFF], Gen.Const(0x8000))).Holds(given =>
        {
            (int upper, int lower) = given;
            float value = BitConverter.Int32BitsToSingle((upper << 16) | lower);
            double below = (double)value - (float)BFloat16.FromBits((ushort)upper);
            double above = (float)BFloat16.FromBits((ushort)(upper + 1)) - (double)value;
            int expected = below < above || (below == above && upper % 2 == 0) ? upper : upper + 1;
            Assert.Equal(expected, ((BFloat16)value).Bits);
            Assert.Equal(expected | 0x8000, ((BFloat16)(-value)).Bits);
        }, count: 2000);

    [Fact]
    public void Bfloat16_parts_of_any_bits_are_summed_as_floats_and_rounded_once_on_every_path() =>
        Gen.Select(Gen.Int[2, 9], Gen.OneOf(Gen.Int[1, 70], Gen.Int[1, 2500]), Gen.OneOfConst(1, 3), Gen.Int).Holds(given =>
        {
            (int count, int length, int divisor, int seed) = given;
            var random = new Random(seed);
            using PartList<BFloat16> parts =
                [.. Enumerable.Range(0, count).Select(_ => Part<BFloat16>.Dense(BufferPool.Shared, 0, length))];
            ushort[] odd = [0x7FFF, 0xFFFF, 0x7F81, 0x7F80, 0xFF80, 0x7F7F, 0x8000, 1];
            foreach (Part<BFloat16> part in parts)
            {
                foreach (ref BFloat16 value in part.Values)
                    value = random.Next(20) == 0 ? BFloat16.FromBits(odd[random.Next(odd.Length)]) : (BFloat16)(random.NextSingle() - 0.5f);
            }

            var tree = new RankTree(count);
            float Sum(int at, int first, int end) => end - first == 1
                ? (float)parts[first].Values[at]
                : Sum(at, first, tree.Middle(first, end)) + Sum(at, tree.Middle(first, end), end);
            float[] expected = [.. Enumerable.Range(0, length & ~1).Select(at => (float)(BFloat16)(Sum(at, 0, count) / divisor))];
            foreach (SimdLevel level in Property.Levels)
            {
                var sum = new BFloat16[length];
                Assert.Equal(expected, sum[..BFloat16Sum.ToRounded(parts, divisor, sum, level)].Select(value => (float)value));
            }
        }, count: 100);

    [Fact]
    public void Repeats_and_local_sums_are_rounded_once()
    {
        Half[] values = [(Half)2048, (Half)1, (Half)1];
        using SparseVector<Half> repeats = SparseVector.Create<Half>(9, [4, 4, 4], values);
        using SparseVector<Half> sum = SparseVector.Sum([.. values.Select(value => SparseVector.Create<Half>(9, [4], [value]))]);
        Assert.Equal(((Half)2050, (Half)2050), (repeats[4], sum[4]));
    }

    [Fact]
    public void Bytes_wrap_around_as_other_integers_do()
    {
        using SparseVector<byte> vector = SparseVector.Create<byte>(3, [1, 1], [200, 100]);
        byte[] target = [0, 250, 0];
        vector.AddTo(target);
        Assert.Equal((44, 38), (vector[1], target[1]));
    }

    [Fact]
    public void Zeros_of_either_sign_are_left_out()
    {
        using SparseVector<Half> halves = SparseVector.FromNonZeros<Half>([Half.NegativeZero, (Half)3, Half.Zero, Half.NaN]);
        using SparseVector<byte> bytes = SparseVector.FromNonZeros<byte>([0, 3, 0, 255]);
        Assert.Equal([1, 3], halves.Indices.ToArray());
        Assert.Equal([1, 3], bytes.Indices.ToArray());
    }

    private static T Parse<T>(string text)
        where T : INumber<T> => T.Parse(text, CultureInfo.InvariantCulture);
}
