using System.IO.Hashing;
using SparCml.Learning;

namespace SparCml.Tests.Learning;

public sealed class WeightDeltaTests
{
    [Theory]
    [InlineData(true, true, true)]
    [InlineData(false, true, false)]
    [InlineData(false, false, true)]
    public void A_delta_gives_the_new_bits_whichever_models_tie_their_weights_and_is_the_same_on_any_threads(
        bool isOldTied, bool isNextTied, bool isReceiverTied)
    {
        ChangingModel next = new ChangingModel(seed: 1, isNextTied).Step();
        byte[] delta = WeightDelta.Create(new ChangingModel(seed: 1, isOldTied).Weights, next.Weights, threads: 3);
        Assert.Equal(WeightDelta.Create(new ChangingModel(seed: 1).Weights, new ChangingModel(seed: 1).Step().Weights, threads: 1), delta);
        var receiver = new ChangingModel(seed: 1, isReceiverTied);
        WeightDelta.Apply(receiver.Weights, delta);
        Assert.True(next.Bytes.AsSpan().SequenceEqual(receiver.Bytes));
    }

    [Fact]
    public void Where_everything_has_changed_it_is_at_most_a_hundredth_larger_than_the_tensors()
    {
        var old = new ChangingModel(seed: 1);
        var next = new ChangingModel(seed: 2);
        byte[] delta = WeightDelta.Create(old.Weights, next.Weights);
        Assert.InRange(delta.Length, 0.99 * next.Bytes.Length, 1.01 * next.Bytes.Length);
        WeightDelta.Apply(old.Weights, delta);
        Assert.True(next.Bytes.AsSpan().SequenceEqual(old.Bytes));
    }

    [Theory]
    [InlineData("drifted", "not the delta's base: 'large' has other values")]
    [InlineData("twice", "has been applied already")]
    [InlineData("shape", "the delta has 'head' as uint16 [40, 7], and the model as uint16 [41, 7]")]
    [InlineData("more", "the model has 'more', and the delta does not")]
    [InlineData("tied", "'head' and 'table' are tied, but the delta gives them different values")]
    [InlineData("cut", "damaged or cut short")]
    [InlineData("empty", "damaged or cut short")]
    [InlineData("other", "not a SparCML weight delta")]
    [InlineData("newer", "of format 2, and this release reads up to format 1")]
    public void A_delta_that_does_not_fit_is_refused_with_its_cause_and_changes_nothing(string flaw, string message)
    {
        ChangingModel next = new ChangingModel(seed: 1, isTied: false).Step();
        next.Head[0] += (ushort)(flaw == "tied" ? 1 : 0);
        byte[] whole = WeightDelta.Create(new ChangingModel(seed: 1).Weights, next.Weights);
        byte[] delta = flaw switch
        {
            "cut" => whole[..^1],
            "empty" => [],
            "other" => [.. "PK"u8, .. whole],
            "newer" => [.. whole[..8], 2, .. whole[9..]],
            _ => whole,
        };
        ChangingModel model = flaw == "twice" ? next : new ChangingModel(seed: 1, rows: flaw == "shape" ? 41 : 40);
        model.Large[^1] += (ushort)(flaw == "drifted" ? 1 : 0);
        if (flaw == "more")
            model.Weights.Add<byte>("more", new byte[1]);
        byte[] before = model.Bytes;
        Assert.Contains(message, Assert.Throws<InvalidDataException>(() => WeightDelta.Apply(model.Weights, delta)).Message);
        Assert.True(before.AsSpan().SequenceEqual(model.Bytes));
    }

    [Fact]
    public void Whatever_is_damaged_under_a_right_checksum_it_gives_the_result_or_changes_nothing_and_allocates_little()
    {
        var model = new ChangingModel(seed: 1, rows: 9);
        byte[] before = model.Bytes;
        byte[] after = new ChangingModel(seed: 1, rows: 9).Step().Bytes;
        byte[] whole = WeightDelta.Create(model.Weights, new ChangingModel(seed: 1, rows: 9).Step().Weights);
        var random = new Random(1);
        int refusals = 0;
        for (int trial = 0; trial < 3000; trial++)
        {
            byte[] delta = [.. whole];
            int at = random.Next(12, trial % 2 == 0 ? 330 : whole.Length - 13);
            byte[] damage = trial % 3 == 0 ? [0xFF, 0xFF, 0xFF, 0xFF, (byte)random.Next(16)] : [(byte)random.Next(256)];
            damage.CopyTo(delta, at);
            BitConverter.TryWriteBytes(delta.AsSpan(^8), XxHash3.HashToUInt64(delta.AsSpan(..^8)));

            long allocated = GC.GetAllocatedBytesForCurrentThread();
            Exception? error = Record.Exception(() => WeightDelta.Apply(model.Weights, delta, threads: 1));
            Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - allocated, 0, 2 << 20);
            Assert.True(error is null or InvalidDataException, $"Trial {trial}: {error}");
            Assert.True((error is null ? after : before).AsSpan().SequenceEqual(model.Bytes), $"Trial {trial}");
            refusals += error is null ? 0 : 1;
            model = error is null ? new ChangingModel(seed: 1, rows: 9) : model;
        }

        Assert.InRange(refusals, 2500, 3000);
    }

    [Fact]
    public void The_stored_sample_of_format_1_applies()
    {
        var model = new ChangingModel(seed: 1, rows: 9);
        string path = Path.Combine(Repository.Root, "tests", "SparCml.Tests", "Learning", "Samples", "format-1.delta");
        WeightDelta.Apply(model.Weights, File.ReadAllBytes(path));
        Assert.Equal(new ChangingModel(seed: 1, rows: 9).Step().Bytes, model.Bytes);
    }

    [Fact]
    public void A_tensor_of_more_than_2_GiB_is_changed_at_its_far_end()
    {
        long[] values = new long[(1 << 28) + 5];
        long[] small = [7];
        Weights weights = new Weights().Add<long>("huge", values.AsMemory(1)).Add<long>("small", small);
        // One array serves as both models, shifted by a value, so that the test needs no second one.
        values[^1] = 3;
        byte[] delta = WeightDelta.Create(new Weights().Add<long>("huge", values.AsMemory(..^1)).Add<long>("small", small), weights);
        values[^1] = 0;
        WeightDelta.Apply(weights, delta);
        Assert.Equal((3, values.Length - 1), (values[^1], values.AsSpan().IndexOfAnyExcept(0)));
    }

    [Fact]
    public void Weights_that_make_no_sense_are_refused_by_name()
    {
        float[] values = new float[6];
        Weights Overlapping() => new Weights().Add<float>("a", values).Add("b", values.AsMemory(2));
        static void Refused(string message, Action act) => Assert.Contains(message, Assert.Throws<ArgumentException>(act).Message);
        Refused("'a' has 24 bytes, which is not the size of float32 [2, 2]", () => new Weights().Add<float>("a", values, [2, 2]));
        Refused("There is a tensor 'a' already", () => Overlapping().Add<float>("a", values));
        Refused("'a' and 'b' overlap", () => WeightDelta.Apply(Overlapping(), WeightDelta.Create(Overlapping(), Overlapping())));
        Refused("the old model has 'a', and the new one does not", () => WeightDelta.Create(Overlapping(), new Weights()));
    }
}
