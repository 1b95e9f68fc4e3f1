using System.Reflection;
using SparCml.Learning.Common;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch;

/// <summary>A learning-rate scheduler's state as bytes.</summary>
/// <remarks>
/// TorchSharp's schedulers cannot save themselves. So this takes every field that is a number or a list of doubles, by name, and those of
/// the schedulers within it. In TorchSharp's own, all other fields are settings, which <c>SchedulerFieldTests</c> holds. A scheduler of the
/// user's own has to keep what changes in such fields.
/// </remarks>
internal static class SchedulerBytes
{
    private const BindingFlags OwnFields = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly;

    public static void Save(LRScheduler scheduler, BinaryWriter writer)
    {
        List<(string Path, double Value, Action<double> Set)> numbers = [.. Numbers(scheduler)];
        writer.Write(numbers.Count);
        foreach ((string path, double value, _) in numbers)
        {
            writer.Write(path);
            writer.Write(value);
        }
    }

    public static void Load(LRScheduler scheduler, BinaryReader reader)
    {
        List<(string Path, double Value)> stored = reader.ReadList(_ => (reader.ReadString(), reader.ReadDouble()));
        List<(string Path, double Value, Action<double> Set)> numbers = [.. Numbers(scheduler)];
        if (!stored.Select(number => number.Path).SequenceEqual(numbers.Select(number => number.Path)))
            throw new InvalidDataException($"It is of another kind of scheduler than this {scheduler.GetType().Name}.");
        for (int i = 0; i < stored.Count; i++)
            numbers[i].Set(stored[i].Value);
    }

    private static IEnumerable<(string Path, double Value, Action<double> Set)> Numbers(LRScheduler scheduler) =>
        Fields(scheduler.GetType()).SelectMany(field => field.GetValue(scheduler) switch
        {
            int value => [(field.Name, value, number => field.SetValue(scheduler, (int)number))],
            long value => [(field.Name, value, number => field.SetValue(scheduler, (long)number))],
            float value => [(field.Name, value, number => field.SetValue(scheduler, (float)number))],
            double value => [(field.Name, value, number => field.SetValue(scheduler, number))],
            IList<double> list => list.Select((value, i) => ($"{field.Name}[{i}]", value, (Action<double>)(number => list[i] = number))),
            LRScheduler inner => Numbers(inner),
            IEnumerable<LRScheduler> inner => inner.SelectMany(Numbers),
            _ => [],
        });

    private static IEnumerable<FieldInfo> Fields(Type? type) =>
        type is null ? [] : [.. Fields(type.BaseType), .. type.GetFields(OwnFields).OrderBy(field => field.Name, StringComparer.Ordinal)];
}
