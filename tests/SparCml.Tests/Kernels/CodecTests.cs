using CsCheck;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Kernels;

public class CodecTests
{
    private static readonly Gen<int[]> s_indices =
        Gen.OneOfConst(2, 100, 3000, 300_000, 9_000_000)
            .SelectMany(most =>
            Gen.Frequency((30, Gen.Int[1, 20]), (9, Gen.Int[1, most]), (most > 1e6 ? 1 : 0, Gen.Int[1 << 24, 1 << 25])).Array[1, 150])
            .Select(gaps => gaps.Select((_, i) => gaps[..(i + 1)].Sum()).ToArray());

    private readonly BufferPool _pool = new(1 << 26);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Gaps_decode_to_the_indices_and_all_paths_write_the_same_bytes(bool asWhole) => s_indices.Holds(
        indices =>
        {
            Lease Encode(SimdLevel level) => asWhole ? GapCodec.EncodeWhole(indices, _pool, level) : GapCodec.Encode(indices, _pool, level);
            using Lease reference = Encode(SimdLevel.Scalar);
            foreach (SimdLevel level in Property.Levels)
            {
                using Lease coded = Encode(level);
                Assert.Equal(reference.Bytes.ToArray(), coded.Bytes.ToArray());
                int[] decoded = new int[indices.Length];
                GapCodec.Decode(coded.Bytes, decoded, _pool, level);
                Assert.Equal(indices, decoded);
            }
        },
        count: 500);

    [Theory]
    [InlineData(1, 256, 1)]
    [InlineData(1, 257, 0)]
    [InlineData(100, 65_536, 2)]
    [InlineData(100, 65_537, 0)]
    public void Whole_gaps_get_high_parts_if_a_single_one_is_too_long(int usualGap, int longGap, int wholeWidthBytes)
    {
        const int Count = 70;
        foreach ((SimdLevel level, int place) in Property.Levels.SelectMany(
            level => Enumerable.Range(1, Count - 1).Select(at => (level, at))))
        {
            int[] indices = [.. Enumerable.Range(0, Count).Select(i => (i * usualGap) + (i >= place ? longGap - usualGap : 0))];
            using Lease coded = GapCodec.EncodeWhole(indices, _pool, level);
            int[] decoded = new int[Count];
            GapCodec.Decode(coded.Bytes, decoded, _pool, level);
            Assert.Equal(indices, decoded);
            Assert.Equal(wholeWidthBytes, coded.Bytes[0] <= 2 ? coded.Bytes[0] : 0);
        }
    }

    [Fact]
    public void Gaps_that_were_tampered_with_are_refused_or_still_rise() => Gen.Select(s_indices, Gen.Int).Holds(
        sample =>
        {
            var random = new Random(sample.Item2);
            using Lease coded = GapCodec.Encode(sample.Item1, _pool, SimdLevel.Scalar);
            // The first index, and the end, where the high parts are.
            BitConverter.TryWriteBytes(coded.Bytes[1..], random.Next(2) == 0 ? int.MaxValue - random.Next(2000) : random.Next(-2, 3));
            coded.Bytes[Math.Max(5, coded.Bytes.Length - random.Next(9))..].Fill(byte.MaxValue);
            foreach (SimdLevel level in Property.Levels)
            {
                int[] decoded = new int[sample.Item1.Length];
                if (Record.Exception(() => GapCodec.Decode(coded.Bytes, decoded, _pool, level)) is { } refusal)
                    Assert.IsType<InvalidDataException>(refusal);
                else
                    Assert.True(decoded[0] >= 0 && decoded.Zip(decoded.Skip(1)).All(pair => pair.First < pair.Second));
            }
        },
        count: 500);

    [Fact]
    public void A_bitmap_decodes_to_the_indices_on_every_path() => Gen.Bool.Array[1, 300].Holds(bits =>
    {
        int[] indices = [.. Enumerable.Range(7, bits.Length).Where(index => bits[index - 7])];
        using Lease bitmap = BitmapCodec.Encode(indices, 7, bits.Length, _pool);
        foreach (SimdLevel level in Property.Levels)
        {
            int[] decoded = new int[indices.Length + LaneMemory.Slack];
            BitmapCodec.Decode(bitmap.Bytes, 7, bits.Length, indices.Length, decoded, level);
            Assert.Equal(indices, decoded[..indices.Length]);
        }
    });

    [Theory]
    [InlineData(0.01, 0, "Pairs")]
    [InlineData(0.01, 0.3e-9, "WholeGaps")]
    [InlineData(0.01, 8e-9, "Gaps")]
    [InlineData(0.4, 8e-9, "Bitmap")]
    [InlineData(1, 8e-9, "All")]
    public void The_coding_follows_the_density_and_the_link(double density, double secondsPerByte, string coding) =>
        Assert.Equal(coding, CodingChoice.Cheapest(50_000, 50_000 / density, secondsPerByte).Coding.ToString());

    [Fact]
    public void BFloat16_rounds_to_nearest_even_and_keeps_NaN_and_infinity()
    {
        (float Given, float Wanted)[] cases =
        [
            (1f, 1f), (1.00390625f, 1f), (1.01171875f, 1.015625f), (1.004f, 1.0078125f), (-3.14159f, -3.140625f), (-0f, 0f),
            (float.NegativeInfinity, float.NegativeInfinity), (BitConverter.Int32BitsToSingle(0x7F800001), float.NaN),
            (float.MaxValue, float.PositiveInfinity),
        ];
        cases = [.. cases, .. cases, .. cases, .. cases];
        foreach (SimdLevel level in Property.Levels)
        {
            (ushort[] packed, float[] unpacked) = (new ushort[cases.Length], new float[cases.Length]);
            BFloat16Codec.Pack([.. cases.Select(c => c.Given)], packed, level);
            BFloat16Codec.Unpack(packed, unpacked, level);
            Assert.Equal(cases.Select(c => BitConverter.SingleToInt32Bits(c.Wanted)), unpacked.Select(BitConverter.SingleToInt32Bits));
        }
    }

    [Fact]
    public void Damaged_frames_of_every_kind_are_refused_clearly_or_decode_within_bounds()
    {
        var random = new Random(3);
        int refused = 0, tried = 0;
        foreach (byte[] intact in Frames())
        {
            Assert.True(Decodes(intact));
            for (int length = 0; length < intact.Length; length++)
                Assert.False(Decodes(intact[..length]));
            for (int trial = 0; trial < 1500; trial++, tried++)
            {
                byte[] damaged = [.. intact];
                for (int hits = random.Next(1, 4); hits > 0; hits--)
                    damaged[random.Next(2) == 0 ? random.Next(Math.Min(70, damaged.Length)) : random.Next(damaged.Length)] =
                        random.GetItems<byte>([0, 1, 0x7F, 0xCE, 0xDB, 0xDD, 0xFF, (byte)random.Next()], 1)[0];
                refused += Decodes(damaged) ? 0 : 1;
            }
        }

        Assert.InRange(refused, tried / 4, tried);
        Assert.Equal(0, _pool.Outstanding);
        Assert.InRange(_pool.CreatedBytes, 0, 100_000);
    }

    private bool Decodes(byte[] bytes)
    {
        using Lease frame = _pool.Rent<byte>(bytes.Length);
        bytes.CopyTo(frame.Bytes);
        try
        {
            using Message message = MessageReader.ReadFrame(frame, source: 0);
            foreach (Chunk chunk in (message as DataMessage)?.Contents.OfType<Chunk>() ?? [])
            {
                using Part<float> part = ChunkDecoder.Decode<float>(new DenseSwitch(chunk.Shape.Start, chunk.Shape.End), chunk, _pool);
                int[] indices = part.Indices.ToArray();
                Assert.Equal(part.IsDense ? part.Width : indices.Length, part.Values.Length);
                Assert.Equal(indices.Where(index => index >= part.Start && index < part.End).Distinct().Order(), indices);
            }

            return true;
        }
        catch (InvalidDataException)
        {
            return false;
        }
    }

    private List<byte[]> Frames()
    {
        var signature = new Signature(CollectiveKind.AllReduce, ValueKind.Float, 9000, "sum", Algorithm.Auto, 0, 0, 0);
        List<Message> messages = [new Blocked("call 1", Blockage.InBarrier), new Blocked(null, Blockage.Unknown),
            new Offer(new CallId(-3, 4), Context: 5, Tag: -6), new Deadlock(Fault.Left(1)),
            new Heartbeat(HasTraffic: true), new Trickle(IsData: true), new Inquiry(new(1, 2)),
            new NotBegun(new(1, 2)), new Goodbye(false, Fault.Lost(1, "gone")), new Abort(default, Fault.Lost(2, "gone")),
            new Begun(default, signature, true), new Replan(default)];
        var header = new DataHeader(default, signature, 0, 0, 0);
        messages.Add(new DataMessage(header, new BarrierStep(4), []));
        messages.Add(new DataMessage(header, new GatheredPart(), [new DenseSwitch(3, 9), new ByteChunk(20, _pool.Rent<byte>(20))]));
        foreach (PackedShape values in (PackedShape[])[default, new(16), new(2, 16), new(4, 8), new(8, 64)])
        {
            foreach (IndexCoding coding in Enum.GetValues<IndexCoding>())
            {
                int stride = coding switch { IndexCoding.All => 1, IndexCoding.Bitmap => 3, _ => 7 };
                int[] indices = [.. Enumerable.Range(0, 41).Select(i => coding == IndexCoding.Gaps ? i * i * 5 : i * stride)];
                using Part<float> exact = Normalization.Sparse<float>(
                    indices[^1] + 1, indices, [.. indices.Select(index => MathF.Sin(index))], _pool);
                using Part<float> part = Rounding.Apply(exact, values, 1, _pool), piece = part.Slice(indices[3], part.End);
                Chunk chunk = new ChunkEncoder<float>(_pool, 0, 0).Encode(piece, coding);
                messages.Add(new DataMessage(header, new SplitPart(), [new SparseStart(piece.Start, piece.End, piece.Count), chunk]));
            }
        }

        return messages.ConvertAll(message =>
        {
            using Lease frame = MessageWriter.WriteFrame(message, _pool);
            message.Dispose();
            return frame.Bytes.ToArray();
        });
    }
}
