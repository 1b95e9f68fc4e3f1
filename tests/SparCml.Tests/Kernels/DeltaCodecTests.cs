using CsCheck;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Simd;

namespace SparCml.Tests.Kernels;

public sealed class DeltaCodecTests
{
    private static readonly Gen<(int Width, int Count, double Share, int StepBits, int Seed)> s_changes = Gen.Select(
        Gen.OneOfConst(1, 2, 4, 8), Gen.OneOf(Gen.Int[1, 200], Gen.Int[1, DeltaCodec.MaxBlockBytes / 8]),
        Gen.OneOfConst(0, 0.0005, 0.02, 0.3, 1), Gen.Int[0, 64], Gen.Int);

    [Fact]
    public void A_code_is_the_same_at_every_lane_width_and_leads_to_the_new_block_and_back() => s_changes.Holds(change =>
    {
        (byte[] old, byte[] next) = Pair(change);
        byte[] code = Encode(old, next, change.Width, SimdLevel.Scalar);
        Assert.All(Property.Levels, level => Assert.Equal(code, Encode(old, next, change.Width, level)));
        Assert.Equal(old.SequenceEqual(next), code.Length == 0);

        byte[] block = [.. old];
        Assert.True(DeltaCodec.TryApply(code, block, change.Width));
        Assert.Equal(next, block);
        Assert.True(DeltaCodec.TryApply(code, block, change.Width, backwards: true));
        Assert.Equal(old, block);
    });

    [Fact]
    public void A_damaged_code_is_refused_with_the_block_unchanged_or_else_can_be_taken_back() => s_changes.Holds(change =>
    {
        (byte[] old, byte[] next) = Pair(change);
        byte[] whole = Encode(old, next, change.Width, Cpu.Best);
        var random = new Random(change.Seed);
        for (int trial = 0; trial < 30 && whole.Length > 0; trial++)
        {
            byte[] code = trial % 3 == 0 ? whole[..random.Next(1, whole.Length + 1)] : [.. whole];
            Span<byte> damaged = code.AsSpan(random.Next(trial % 2 == 0 ? code.Length : Math.Min(6, code.Length)));
            damaged[..Math.Min(damaged.Length, 1 + (trial % 4 * 9))].Fill((byte)(trial % 5 == 0 ? 0 : random.Next(256)));
            byte[] block = [.. old];
            if (DeltaCodec.TryApply(code, block, change.Width))
                Assert.True(DeltaCodec.TryApply(code, block, change.Width, backwards: true));
            Assert.True(old.AsSpan().SequenceEqual(block));
        }
    });

    [Theory]
    [InlineData(0.002)]
    [InlineData(0.021)]
    [InlineData(0.065)]
    [InlineData(0.4)]
    public void Steps_of_one_at_random_places_take_at_most_a_twentieth_more_than_their_entropy(double share)
    {
        const int Count = DeltaCodec.MaxBlockBytes / 2;
        (byte[] old, byte[] next) = Pair((Width: 2, Count, share, StepBits: 0, Seed: 1));
        double found = old.Chunk(2).Zip(next.Chunk(2)).Count(values => !values.First.SequenceEqual(values.Second)) / (double)Count;
        double entropyBits = Count * (found - (found * Math.Log2(found)) - ((1 - found) * Math.Log2(1 - found)));
        Assert.InRange(8 * Encode(old, next, 2, Cpu.Best).Length, entropyBits - 8, 1.05 * entropyBits);
    }

    private static byte[] Encode(byte[] old, byte[] next, int width, SimdLevel level)
    {
        byte[] room = new byte[old.Length + 8];
        int length = DeltaCodec.Encode(old, next, width, room.AsSpan(0, old.Length), level);
        Assert.Equal(new byte[8], room[old.Length..]);

        byte[] updated = [.. old];
        byte[] again = new byte[old.Length];
        Assert.Equal(room[..length], again[..DeltaCodec.EncodeAndUpdate(updated, next, width, again, level)]);
        Assert.Equal(next, updated);
        return room[..length];
    }

    /// <summary>A share of the values gets a step of either sign, whose size has up to so many bits.</summary>
    private static (byte[] Old, byte[] Next) Pair((int Width, int Count, double Share, int StepBits, int Seed) change)
    {
        var random = new Random(change.Seed);
        byte[] old = new byte[change.Width * change.Count];
        random.NextBytes(old);
        byte[] next = [.. old];
        byte[] word = new byte[8];
        for (int at = 0; at < next.Length; at += change.Width)
        {
            if (random.NextDouble() >= change.Share)
                continue;
            int bits = random.Next(change.StepBits + 1);
            ulong lowBits = random.Next(2) == 0 ? 0 : (ulong)random.NextInt64() >> (64 - bits);
            ulong size = bits == 0 ? 1 : (1UL << (bits - 1)) + lowBits;
            next.AsSpan(at, change.Width).CopyTo(word);
            BitConverter.TryWriteBytes(word, BitConverter.ToUInt64(word) + (random.Next(2) == 0 ? size : 0 - size));
            word.AsSpan(0, change.Width).CopyTo(next.AsSpan(at));
        }

        return (old, next);
    }
}
