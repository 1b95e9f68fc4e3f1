using SparCml.Learning;
using SparCml.Learning.Common;

namespace SparCml.Torch;

/// <summary>
/// One rank's residuals, by parameter name, so that how parameters are fused does not matter. <c>docs/formats.md</c> describes it.
/// </summary>
internal static class ResidualFile
{
    private static readonly ChecksummedFile s_file = new("SPCMLRES", "residual file", version: 1);

    public static void Write(string path, Bucket[] buckets) => s_file.Write(path, writer =>
    {
        List<(Slot Slot, ErrorFeedback Feedback, int Offset)> runs = Runs(buckets);
        writer.Write(runs.Count);
        foreach ((Slot slot, ErrorFeedback feedback, int offset) in runs)
        {
            writer.Write(slot.Name);
            writer.Write(feedback.Steps);
            writer.WriteArray<float>(feedback.Residual.Slice(offset, slot.Length));
            writer.WriteArray<float>(feedback.Velocity.IsEmpty ? [] : feedback.Velocity.Slice(offset, slot.Length));
        }
    });

    public static void Read(string path, Bucket[] buckets)
    {
        Dictionary<string, (long Steps, float[] Residual, float[] Velocity)> stored = s_file.Read(path, (reader, _) =>
            Enumerable.Range(0, reader.ReadInt32())
                .ToDictionary(_ => reader.ReadString(), _ => (reader.ReadInt64(), reader.ReadArray<float>(), reader.ReadArray<float>())));
        List<(Slot Slot, ErrorFeedback Feedback, int Offset)> runs = Runs(buckets);
        string? odd = runs.Find(run => !stored.TryGetValue(run.Slot.Name, out var mine) || mine.Residual.Length != run.Slot.Length
                || mine.Velocity.Length != (run.Feedback.Velocity.IsEmpty ? 0 : run.Slot.Length)).Slot?.Name
            ?? stored.Keys.Except(runs.Select(run => run.Slot.Name)).FirstOrDefault();
        if (odd is not null)
            throw new InvalidDataException($"{path} was saved for another model or choice of gradients: '{odd}' does not match.");
        foreach ((Slot slot, ErrorFeedback feedback, int offset) in runs)
        {
            (feedback.Steps, float[] residual, float[] velocity) = stored[slot.Name];
            residual.CopyTo(feedback.Residual[offset..]);
            velocity.CopyTo(feedback.Velocity[Math.Min(offset, feedback.Velocity.Length)..]);
        }
    }

    private static List<(Slot Slot, ErrorFeedback Feedback, int Offset)> Runs(Bucket[] buckets) =>
    [
        .. buckets.OfType<TopKBucket>()
            .SelectMany(bucket =>
                bucket.Slots.Select((slot, i) => (slot, bucket.Feedback, bucket.Slots.Take(i).Sum(before => before.Length)))),
    ];
}
