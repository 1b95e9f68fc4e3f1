namespace SparCml.Torch;

/// <summary>The parameters that share one call. Both steps run on the training thread, within a dispose scope.</summary>
/// <remarks>Each bucket's calls have its name, because ranks can finish their buckets in different orders.</remarks>
internal abstract class Bucket(Slot[] slots)
{
    // A table's gradient is small whatever its size. So many share their messages, and still leave while the next ones are computed.
    private const int MaxFusedTables = 8;

    public Slot[] Slots => slots;

    /// <summary>Null until the bucket has started in this step.</summary>
    public Task? Pending { get; set; }

    protected CollectiveOptions Mean { get; } = new() { Reduction = Reduction.Mean, Name = $"gradient of {slots[0].Name}" };

    /// <summary>
    /// Groups neighbouring small parameters of one mode, from the last layer to the first, which is the order of their gradients.
    /// </summary>
    public static Bucket[] Plan(Communicator world, IEnumerable<Slot> slots, int fusedValues)
    {
        var groups = new List<List<Slot>>();
        foreach (Slot slot in slots.Reverse())
        {
            List<Slot>? open = groups.FindLast(group => IsAlike(group[0], slot) && (slot.Mode.IsSparse || group[0].Length < fusedValues));
            long length = slot.Length + (open?.Sum(member => (long)member.Length) ?? 0);
            bool fits = slot.Mode.IsSparse ? open?.Count < MaxFusedTables && length <= int.MaxValue : length <= fusedValues;
            if (open is not null && fits)
                open.Add(slot);
            else
                groups.Add([slot]);
        }

        return [.. groups.Select(group => Create(world, [.. group]))];
    }

    public abstract Task Start();

    /// <summary>Called once the task has ended, however it did. On success the parameters get their averaged gradients.</summary>
    public abstract void Finish(bool succeeded);

    private static bool IsAlike(Slot slot, Slot other) =>
        slot.Mode == other.Mode && slot.IsDouble == other.IsDouble && (!slot.Mode.IsSparse || slot.RowLength == other.RowLength);

    /// <summary>Bfloat16 and Half are averaged as floats, and rounded once.</summary>
    private static Bucket Create(Communicator world, Slot[] slots) => slots[0] switch
    {
        { Mode.Feedback: { } feedback } => new TopKBucket(world, slots, feedback),
        { Mode.IsSparse: true, IsDouble: true } => new RowBucket<double>(world, slots),
        { Mode.IsSparse: true } => new RowBucket<float>(world, slots),
        { IsDouble: true } => new FlatBucket<double>(world, slots),
        _ => new FlatBucket<float>(world, slots),
    };
}
